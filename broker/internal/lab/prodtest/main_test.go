package prodtest

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
	"github.com/bluetread/partnerauth/storage/storagetest"
)

const docs = "../../../../docs"

// builtVariable names the binary for a test that runs itself again, so that it is not built a second time.
const builtVariable = "PARTNERAUTH_TEST_BUILT_BINARY"

var gatewayBinary = os.Getenv(builtVariable)

func TestMain(m *testing.M) {
	// The ignored bin folder spares each run the linking, and Main leaves no chance to clean up.
	dir, err := filepath.Abs("../../../../bin/prodtest")
	if err == nil && gatewayBinary == "" {
		gatewayBinary, err = rig.Build(dir, "partnerauth")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	storagetest.Main(m)
}

// A site is an installation that ends with its test.
type site struct {
	*rig.Installation
	t   *testing.T
	key string
}

func newSite(t *testing.T, databaseURL string) *site {
	t.Helper()
	s := &site{Installation: rig.NewInstallation(gatewayBinary, t.TempDir(), databaseURL), t: t}
	t.Cleanup(func() {
		s.Close()
		if t.Failed() {
			t.Logf("The gateway's last warnings:\n%s", s.Warnings())
		}
	})
	return s
}

func (s *site) onboard() *site {
	s.t.Helper()
	key, err := s.Onboard()
	require.NoError(s.t, err)
	s.key = key.Key
	return s
}

func (s *site) replica() *rig.Replica {
	s.t.Helper()
	replica, err := s.NewReplica()
	require.NoError(s.t, err)
	return replica
}

func (s *site) start() (*rig.Replica, *rig.Client) {
	s.t.Helper()
	replica := s.replica()
	require.NoError(s.t, replica.Start())
	return replica, s.client(replica.URL)
}

func (s *site) client(baseURL string) *rig.Client {
	client := rig.NewClient(baseURL)
	s.t.Cleanup(client.Close)
	return client
}

func (s *site) signIn(client *rig.Client, user string) rig.Answer {
	s.t.Helper()
	tokens, err := client.SignIn(s.t.Context(), s.key, user)
	require.NoError(s.t, err)
	return tokens
}

// underLoad signs people in without a pause while during runs, and lets none fail.
// during is given a function that waits for some more sign-ins to end.
func (s *site) underLoad(client *rig.Client, during func(progress func())) {
	s.t.Helper()
	var (
		workers  sync.WaitGroup
		finished atomic.Int64
		stop     atomic.Bool
	)
	defer workers.Wait()
	defer stop.Store(true)
	for worker := range 8 {
		workers.Go(func() {
			for n := 0; !stop.Load(); n++ {
				if _, err := client.SignIn(s.t.Context(), s.key, fmt.Sprint("user-", worker, "-", n/10)); !assert.NoError(s.t, err) {
					stop.Store(true)
				}
				finished.Add(1)
			}
		})
	}
	progress := func() {
		goal := finished.Load() + 50
		eventually(s.t, "more sign-ins", func() bool { return stop.Load() || finished.Load() >= goal })
	}
	progress()
	during(progress)
	progress()
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, rig.Patience, 10*time.Millisecond, "waiting for %s", what)
}

func get(t *testing.T, client *rig.Client, route string) rig.Answer {
	t.Helper()
	return client.Do(t.Context(), http.MethodGet, client.URL+route, nil, "")
}

// ownCluster returns a server that the test may break, and a database in it.
func ownCluster(t *testing.T) (*storagetest.Cluster, string) {
	t.Helper()
	cluster, err := storagetest.StartCluster("fsync=off")
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, cluster.Close()) })
	database, err := cluster.NewDatabase()
	require.NoError(t, err)
	return cluster, database
}

func freeAddress(t *testing.T) string {
	t.Helper()
	address, err := rig.FreeAddress()
	require.NoError(t, err)
	return address
}

func command(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	program, err := rig.Program(name)
	require.NoError(t, err)
	return exec.Command(program, args...)
}

// sample returns a file of docs/deploy with each example value replaced. Every one must occur,
// so that a change to the file can never point a test at an example address.
func sample(t *testing.T, name string, oldAndNew ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(docs, "deploy", name))
	require.NoError(t, err)
	for i := 0; i < len(oldAndNew); i += 2 {
		require.Contains(t, string(content), oldAndNew[i])
	}
	text := strings.NewReplacer(oldAndNew...).Replace(string(content))
	require.NotContains(t, text, "10.0.0.")
	return text
}

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}
