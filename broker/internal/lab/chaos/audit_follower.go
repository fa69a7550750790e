package main

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
)

// auditFollower is a SIEM that polls the audit log's feed, with a token that can do nothing else.
type auditFollower struct {
	token, cursor string
	heard         map[string]bool
	violations    []violation
}

func (r *run) setUpAuditFollower() error {
	var made struct{ Token string }
	err := r.installation.Run(&made, "admin", "token", "create", "siem", "--audit-only")
	r.auditFollower = &auditFollower{token: made.Token, heard: map[string]bool{}}
	return err
}

func (f *auditFollower) fault(what, detail string) {
	f.violations = append(f.violations, violation{promise: changesAreHeard, what: "the audit log's follower: " + what, detail: detail})
}

// pollAudit reads one page from a random replica, and reports whether it was an empty one.
func (c *caller) pollAudit(ctx context.Context) bool {
	f, i := c.auditFollower, c.random.IntN(len(c.replicas))
	a := c.clients[i].Do(ctx, http.MethodGet, c.replicas[i].AdminURL+"/admin/v1/audit/feed?limit=1000&cursor="+f.cursor, http.Header{"Authorization": {"Bearer " + f.token}}, "")
	if a.Err != nil || a.Status == http.StatusServiceUnavailable {
		return false
	}
	var page struct {
		Items      []struct{ ID string }
		NextCursor string
	}
	if err := cmp.Or(a.Expect(http.StatusOK), json.Unmarshal(a.Body, &page)); err != nil {
		f.fault("the feed refused a good cursor", err.Error())
		return false
	}
	for _, e := range page.Items {
		if f.heard[e.ID] {
			f.fault("the feed repeated an event", e.ID)
		}
		f.heard[e.ID] = true
	}
	f.cursor = page.NextCursor
	return len(page.Items) == 0
}

func (a *actor) followAudit(ctx context.Context) {
	a.pollAudit(ctx)
	time.Sleep(time.Duration(a.random.IntN(200)) * time.Millisecond)
}

// compareAudit requires the follower to hear of every event that the log holds.
func (c *caller) compareAudit(ctx context.Context, v *verdict) error {
	var logged []struct{ ID string }
	if err := c.installation.Run(&logged, "audit", "list"); err != nil {
		return err
	}
	f := c.auditFollower
	for cursor, movedAt := f.cursor, time.Now(); time.Since(movedAt) < rig.Patience; {
		if c.pollAudit(ctx) && len(f.heard) >= len(logged) {
			break
		}
		if cursor != f.cursor {
			cursor, movedAt = f.cursor, time.Now()
		}
	}
	if i := slices.IndexFunc(logged, func(e struct{ ID string }) bool { return !f.heard[e.ID] }); i >= 0 {
		f.fault("it never heard of an event", logged[i].ID)
	}
	v.violations = append(v.violations, f.violations...)
	return nil
}
