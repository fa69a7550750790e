//go:build interop

package interop

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/lab/nodetest"
	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
	"github.com/bluetread/partnerauth/storage/storagetest"
)

var (
	seed = flag.Int("seed", 1, "of schemathesis and scim2-tester")

	installed, gatewayBinary string
)

func TestMain(m *testing.M) {
	var err error
	installed, err = filepath.Abs("../../../../bin/interop")
	if err == nil {
		gatewayBinary, err = rig.Build(installed, "partnerauth")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	storagetest.Main(m)
}

func TestInBrowsers(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("*.test.js")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		t.Run(strings.TrimSuffix(file, ".test.js"), func(t *testing.T) {
			nodetest.Run(t, file, gatewayBinary, storagetest.SQLite(t))
		})
	}
}

// A gateway is a running replica with one tenant and its key.
type gateway struct {
	*rig.Replica
	in  *rig.Installation
	key rig.Key
}

func startGateway(t *testing.T, databaseURL string) gateway {
	t.Helper()
	in := rig.NewInstallation(gatewayBinary, t.TempDir(), databaseURL)
	t.Cleanup(in.Close)
	key, err := in.Onboard()
	require.NoError(t, err)
	replica, err := in.NewReplica()
	require.NoError(t, err)
	require.NoError(t, replica.Start())
	return gateway{replica, in, key}
}

// runPython fails unless Python exits with 0. It runs in a folder of its own, since the tools leave caches.
func runPython(t *testing.T, environment []string, args ...string) string {
	t.Helper()
	python := exec.CommandContext(t.Context(), filepath.Join(installed, "python/bin/python"), append([]string{"-B"}, args...)...)
	python.Dir, python.Env = t.TempDir(), append([]string{"PYTHONHASHSEED=0", "PYTHONUTF8=1"}, environment...)
	out, err := python.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return string(out)
}
