package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
)

// A guard is a piece of the gateway's source that a promise rests on. A build
// without it shows that the checker can fail.
type guard struct {
	keeps            promise
	file, text, with string
}

var guards = map[string]guard{
	// Answers go out before their commit is on disk. Only a crash of PostgreSQL shows it.
	"durable-commit": {linksWork, "storage/postgres.go", "generalSetup = `", "generalSetup = `SET synchronous_commit = off; "},
	// The write that spends a code no longer asks whether it is spent; the read before it still does.
	"single-use": {oneSessionPerCode, "storage/code.go", "codeIsPending = `codes.redeemed_at = 0 AND ", "codeIsPending = `"},
	// A repeated code exchange is taken for a replay, whatever its retry key.
	"retry-key": {linksWork, "broker/internal/identity/session/retry.go", "} else if state != nil {", "} else if state != nil && false {"},
	// A logout, a disabling or a suspension ends pending links, but no sessions.
	"session-sweep": {revokedStaysRevoked, "storage/revocation.go", "err != nil || scope.KeepSessions", "true"},
	// An id that is taken from a disabled user is left free, and so signs in as a new user.
	"blocked-identity": {revokedStaysRevoked, "storage/identity_change.go", `user.DisabledBy != "" && !held[identity]`, "false"},
	// A database that does not answer is taken to have no such row.
	"outage-class": {outagesAreHonest, "storage/errors.go", "kind := kindOf(err); kind != nil {",
		"kind := kindOf(err); kind == ErrUnavailable { return ErrNotFound } else if kind != nil {"},
	// A sign-in's transaction waits for a locked row, and holds its connection meanwhile.
	"lock-timeout": {troubleStaysLocal, "storage/transaction.go", "shortLockTimeout = 20 * time.Millisecond", "shortLockTimeout = time.Minute"},
	// The audit feed goes on past a position whose event has yet to commit. Only PostgreSQL has such gaps.
	"audit-gap": {changesAreHeard, "storage/audit_feed.go", "err != nil || unbroken == len(events)", "true"},
	// An event leaves a webhook's queue after one post, whatever the answer.
	"webhook-retry": {changesAreHeard, "storage/webhook_delivery.go", "if attempt.RetryAt == 0 {", "if attempt.RetryAt >= 0 {"},
}

// remove returns the path of the guard's file, and its source with the guard taken out.
func (g guard) remove() (path, source string, err error) {
	root, err := rig.Root()
	if err != nil {
		return "", "", err
	}
	path = filepath.Join(root, g.file)
	content, err := os.ReadFile(path)
	if err == nil && strings.Count(string(content), g.text) != 1 {
		err = fmt.Errorf("%s no longer holds %q exactly once: update the table of guards", g.file, g.text)
	}
	return path, strings.Replace(string(content), g.text, g.with, 1), err
}

// buildWithout compiles the changed file through an overlay, so the checkout stays as it is.
func (g guard) buildWithout(dir string) (string, error) {
	path, source, err := g.remove()
	if err != nil {
		return "", err
	}
	mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
	mapping, err := json.Marshal(map[string]map[string]string{"Replace": {path: mutant}})
	if err := errors.Join(err, os.WriteFile(mutant, []byte(source), 0o600), os.WriteFile(overlay, mapping, 0o600)); err != nil {
		return "", err
	}
	return rig.Build(dir, "partnerauth", "-overlay", overlay)
}
