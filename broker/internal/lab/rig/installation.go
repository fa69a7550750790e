package rig

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
)

// What Onboard registers. Nothing ever connects to RedirectURI.
const (
	ClientID    = "bscheduler"
	RedirectURI = "https://bscheduler.example/callback"
	Tenant      = "dealer"
	Provider    = "karmak"
)

// An Installation is one database and the settings that its commands and replicas share.
type Installation struct {
	Binary, Dir string

	mu       sync.Mutex
	settings map[string]string
	replicas []*Replica
}

// NewInstallation keeps its logs in dir. Its issuer is the first replica's address, unless Set says otherwise.
func NewInstallation(binary, dir, databaseURL string) *Installation {
	return &Installation{Binary: binary, Dir: dir, settings: map[string]string{
		"DATABASE_URL": databaseURL,
		"SECRET":       NewSecret(),
		"RATE_LIMIT":   "1000000", // counted, but never reached
	}}
}

// NewSecret returns a value for PARTNERAUTH_SECRET.
func NewSecret() string { return rand.Text() + rand.Text() }

// Set changes PARTNERAUTH_name for every process that starts from now on.
func (in *Installation) Set(name, value string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.settings[name] = value
}

// Get returns the value of PARTNERAUTH_name.
func (in *Installation) Get(name string) string {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.settings[name]
}

// Command returns a command with the installation's settings, for the caller to run.
func (in *Installation) Command(args ...string) *exec.Cmd { return in.command(nil, args...) }

// command never inherits a gateway setting, which might name a real database or trace collector.
func (in *Installation) command(overrides map[string]string, args ...string) *exec.Cmd {
	in.mu.Lock()
	settings := maps.Clone(in.settings)
	in.mu.Unlock()
	maps.Copy(settings, overrides)

	cmd := exec.Command(in.Binary, args...)
	cmd.Dir = in.Dir
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "PARTNERAUTH_") && !strings.HasPrefix(variable, "OTEL_") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	for name, value := range settings {
		cmd.Env = append(cmd.Env, "PARTNERAUTH_"+name+"="+value)
	}
	return cmd
}

// Run runs a command with --json, and decodes its output into result unless that is nil.
func (in *Installation) Run(result any, args ...string) error {
	var stderr bytes.Buffer
	cmd := in.command(nil, append([]string{"--json"}, args...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err == nil && result != nil {
		err = json.Unmarshal(out, result)
	}
	if err != nil {
		return fmt.Errorf("partnerauth %s: %w: %s", strings.Join(args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return nil
}

// A Key is a partner's API key.
type Key struct{ ID, Key string }

// Onboard registers a public client and a tenant, and returns the tenant's key.
func (in *Installation) Onboard() (Key, error) {
	if err := in.Run(nil, "client", "create", ClientID, "--redirect-uri", RedirectURI); err != nil {
		return Key{}, err
	}
	return in.NewTenant(Tenant)
}

// NewTenant adds a tenant to the client that Onboard made, and returns its key.
func (in *Installation) NewTenant(slug string) (Key, error) {
	if err := in.Run(nil, "tenant", "create", slug, "--client", ClientID); err != nil {
		return Key{}, err
	}
	return in.NewKey(slug)
}

// NewKey makes a key with every scope.
func (in *Installation) NewKey(tenant string) (key Key, err error) {
	err = in.Run(&key, "key", "create", "--tenant", tenant, "--provider", Provider, "--scope", "login", "--scope", "manage")
	return key, err
}

// Close kills every replica that still runs.
func (in *Installation) Close() {
	for _, replica := range in.replicas {
		if replica.Process != nil {
			replica.Kill()
		}
	}
}

// Warnings returns the last few warnings and errors that each replica has logged. A 503's cause is there, and not in
// its answer.
func (in *Installation) Warnings() string {
	const linesPerReplica = 10
	var report strings.Builder
	for _, replica := range in.replicas {
		log, _ := os.ReadFile(replica.log) // A replica that never ran has no log.
		lines := warningLine.FindAll(log, -1)
		for _, line := range lines[max(0, len(lines)-linesPerReplica):] {
			fmt.Fprintf(&report, "%s: %s\n", filepath.Base(replica.log), line)
		}
	}
	return report.String()
}

var warningLine = regexp.MustCompile(`(?m)^.*"level":"(WARN|ERROR)".*$`)

// A Replica is a pair of addresses that one `partnerauth serve` after another listens on.
type Replica struct {
	*Process
	URL, AdminURL string
	Settings      map[string]string // override the installation's
	Args          []string          // follow "serve"
	Env           []string          // other variables, as NAME=value
	// Collector, if set, stands between the process and its log.
	Collector *LogCollector

	in  *Installation
	log string
}

// NewReplica reserves a replica's addresses without starting it.
func (in *Installation) NewReplica() (*Replica, error) {
	public, err := FreeAddress()
	admin, adminErr := FreeAddress()
	if err := errors.Join(err, adminErr); err != nil {
		return nil, err
	}
	r := &Replica{
		URL: "http://" + public, AdminURL: "http://" + admin,
		Settings: map[string]string{"LISTEN": public, "ADMIN_LISTEN": admin},
		in:       in, log: filepath.Join(in.Dir, fmt.Sprintf("replica-%d.log", len(in.replicas))),
	}
	in.Set("ISSUER", cmp.Or(in.Get("ISSUER"), r.URL))
	in.replicas = append(in.replicas, r)
	return r, nil
}

// Launch starts a process, and does not wait for it.
func (r *Replica) Launch() (err error) {
	cmd := r.in.command(r.Settings, append([]string{"serve"}, r.Args...)...)
	cmd.Env = append(cmd.Env, r.Env...)
	if r.Collector != nil {
		pipe, err := r.Collector.start(r.log)
		if err != nil {
			return err
		}
		defer pipe.Close()
		cmd.Stderr = pipe
	}
	r.Process, err = Launch(cmd, r.log)
	return err
}

// AwaitReady returns once the replica says that sign-ins can succeed.
func (r *Replica) AwaitReady() error { return r.Await(Answers(r.URL + "/readyz")) }

// Start is Launch and then AwaitReady.
func (r *Replica) Start() error {
	if err := r.Launch(); err != nil {
		return err
	}
	return r.AwaitReady()
}
