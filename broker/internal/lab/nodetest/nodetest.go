// Package nodetest runs a file of Node's test runner from `go test`, so that one run counts every test.
package nodetest

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
)

// fileTimeout is how long one file of tests may run. It is meant to catch a hang, so it allows for a very slow machine.
// It is shorter than the -timeout that the Makefile gives go test, which would end the run without Node's results.
const fileTimeout = 20 * time.Minute

// Run gives each test of the file a subtest. The file's gateways run this binary on this database.
func Run(t *testing.T, file, binary, databaseURL string) {
	t.Helper()
	run := runNode(t, file, "PARTNERAUTH_TEST_BINARY="+binary, "PARTNERAUTH_TEST_DATABASE="+databaseURL)
	for _, result := range run.results {
		t.Run(result.Name, func(t *testing.T) {
			if result.Failure != "" {
				t.Error(result.Failure)
			}
		})
	}
	if run.exit != nil || len(run.results) == 0 {
		t.Errorf("node ran %d tests and ended with: %v\n%s", len(run.results), run.exit, run.output)
	}
}

// A result is one line from the reporter.
type result struct {
	Name, Failure string
}

type nodeRun struct {
	results []result
	output  []byte
	exit    error
}

func runNode(t *testing.T, file string, environment ...string) nodeRun {
	t.Helper()
	root, err := rig.Root()
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), fileTimeout)
	defer cancel()
	reporter, resultsFile := filepath.Join(root, "broker/e2e/harness/reporter.js"), filepath.Join(t.TempDir(), "results.jsonl")
	node := exec.CommandContext(ctx, "node", "--test-reporter="+reporter, "--test-reporter-destination="+resultsFile, file)
	node.Env = append(os.Environ(), environment...)
	// On an interrupt, Node closes its browser and its gateways.
	node.Cancel = func() error { return node.Process.Signal(os.Interrupt) }
	node.WaitDelay = 10 * time.Second

	var run nodeRun
	run.output, run.exit = node.CombinedOutput()
	if ctx.Err() != nil {
		run.exit = fmt.Errorf("it was interrupted after %s, with tests unfinished", fileTimeout)
	}
	lines, _ := os.ReadFile(resultsFile) // a run without results is reported as such
	for line := range bytes.Lines(lines) {
		var next result
		require.NoError(t, json.Unmarshal(line, &next))
		run.results = append(run.results, next)
	}
	return run
}
