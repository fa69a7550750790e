package storage

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// history is what the source's audit log and feed say has happened since the backup. What they say of users is too much
// for memory, and goes into the table recovery_entries.
type history struct {
	// facts has the audit events about each record that operators set up.
	facts map[subject][]fact
	// tenantEvents has the feed's events of each tenant, in order.
	tenantEvents map[string][]Event
	// skippedImports and skippedErasures are what a skipped request did without naming each user. The latter has tenants.
	skippedImports  map[tenantProvider][]fact
	skippedErasures map[string]bool
	// auditIsWhole means that the source's audit log goes on where the backup's ends. A record that it does not name has not changed.
	auditIsWhole bool
	// knowsVersions means that the source's users or its feed could be read, and so the versions that followers hold.
	knowsVersions bool
	sawErasure    bool
	entryCount    int64
	positions     feedPositions
}

// fact is what a recovery needs of an audit event.
type fact struct {
	Event, RequestID string
	Time             Millis
	Skipped          bool
}

// covers reports whether a moment lies between the start of the fact's request and the fact.
func (f fact) covers(t Millis) bool { return idFloor(t+1) > f.RequestID && t <= f.Time }

// changesOf returns the indexes of the changes that the fact's request made to one record, given the times of all.
func (f fact) changesOf(times []Millis) (indexes []int) {
	for i, t := range times {
		if f.covers(t) {
			indexes = append(indexes, i)
		}
	}
	// Some writes record their audit event first.
	if next := slices.IndexFunc(times, func(t Millis) bool { return t > f.Time }); indexes == nil && next >= 0 && times[next] < f.Time.Add(time.Second) {
		return []int{next}
	}
	return indexes
}

// The kinds of subject that only audit events have.
const (
	kindKey       = "key"
	kindToken     = "admin_token"
	kindRoleTable = "roles"
)

// subjectOfEvent returns the record that an operator's audit event is about.
func subjectOfEvent(e AuditEvent) (subject, bool) {
	noun, _, _ := strings.Cut(e.Event, ".")
	// The detail begins as in "key ID", or is "defined ROLE".
	first, rest, _ := strings.Cut(e.Detail, " ")
	id, _, _ := strings.Cut(rest, " ")
	switch {
	case e.Event == EventPartnerGranted, e.Event == EventPartnerWithdrawn:
		return inTenant(kindGrant, e.Tenant, e.ClientID), true
	case noun == kindClient, noun == kindPartner:
		return subject{noun, e.ClientID}, true
	case noun == kindTenant:
		return subject{noun, e.Tenant}, true
	case noun == "provider":
		return inTenant(kindAdmission, e.Tenant, e.Provider), true
	case noun == kindKey, noun == kindToken, noun == kindWebhook:
		return subject{noun, id}, true
	case noun == kindRoleTable && e.Provider == "" && strings.HasSuffix(first, "defined"):
		return subject{kindRole, rest}, true
	case noun == kindRoleTable:
		return inTenant(kindRoleTable, e.Tenant, e.Provider), true
	}
	return subject{}, false
}

// The audit events that a recovery tells apart. Each is the end of an event's name.
const (
	didCreate = ".created"
	didDelete = ".deleted"
	didRevoke = ".revoked"
	didRotate = "rotated"
	didUpdate = ".updated"
)

// did reports whether a record has a fact that was skipped, or one that was not, whose name ends in one of the endings.
func (h *history) did(what subject, skipped bool, endings ...string) bool {
	return slices.ContainsFunc(h.facts[what], func(f fact) bool {
		return f.Skipped == skipped && slices.ContainsFunc(endings, func(ending string) bool { return strings.HasSuffix(f.Event, ending) })
	})
}

// deletedSince reports whether a record that was made at some time has been deleted, by a request that is not skipped.
func (h *history) deletedSince(what subject, createdAt Millis) bool {
	return slices.ContainsFunc(h.facts[what], func(f fact) bool {
		return !f.Skipped && strings.HasSuffix(f.Event, didDelete) && f.Time >= createdAt
	})
}

// takesSettings reports whether the source's settings of a record replace the backup's. A change without an audit event
// was not made by the gateway, and is more likely to be the damage.
func (h *history) takesSettings(what subject) bool {
	return !h.did(what, true, didUpdate, ".changed") && (h.did(what, false, "") || !h.auditIsWhole)
}

// readHistory copies the audit events and the feed's events that the backup lacks, and notes what they say.
func (r *recovery) readHistory(ctx context.Context) error {
	r.tenantEvents, r.skippedImports, r.skippedErasures = map[string][]Event{}, map[tenantProvider][]fact{}, map[string]bool{}
	err := r.execAll(ctx, nil,
		`CREATE TABLE recovery_entries (user_id TEXT NOT NULL, seq BIGINT NOT NULL, entry TEXT NOT NULL, PRIMARY KEY (user_id, seq))`,
		`CREATE TABLE recovery_plans (id TEXT NOT NULL PRIMARY KEY, plan TEXT NOT NULL)`)
	if err != nil {
		return err
	}
	return inOrder(ctx, r.readSkippedRequests, r.copyAuditLog, r.copyFeed)
}

func auditEventID(e AuditEvent) string { return e.ID }

func (r *recovery) readSkippedRequests(ctx context.Context) error {
	for _, id := range r.Skip {
		found := false
		err := readPages(ctx, r.source, auditTable, id, afterPrefix(id), auditEventID, func(events []AuditEvent) error {
			found = true
			return r.noteAuditEvents(ctx, events, true)
		})
		if err != nil {
			return err
		}
		if !found {
			return fmt.Errorf("nothing was changed, because the source's audit log has no request %s to skip", id)
		}
		var inBackup bool
		err = r.tx.get(ctx, &inBackup, `SELECT EXISTS (SELECT 1 FROM audit_events WHERE id > ? AND id < ?)`, id, afterPrefix(id))
		if err != nil {
			return err
		}
		if inBackup {
			r.Failures.add("This database has request %s already, so what that did here stays. An earlier backup would lack it.", id)
		}
	}
	return nil
}

// longestRequest is how far back a copy begins. An id has the time at which its request began, and a request that was
// running during the backup has later events with an earlier id.
const longestRequest = 6 * time.Hour

// readMissing gives each the rows of the audit log or the feed that the backup lacks. It returns the
// id after which it began, and whether the source has all that followed the backup.
func readMissing[Row any](ctx context.Context, r *recovery, rows table[Row], stage string, idOf func(Row) string, each func([]Row) error) (after string, whole bool, err error) {
	shared, ours, err := r.lastSharedTime(ctx, rows.name)
	if err != nil {
		return "", false, err
	}
	if shared != 0 {
		after = idFloor(shared.Add(-longestRequest))
	}
	read := 0
	err = readPages(ctx, r.source, rows, after, lastKey, idOf, func(page []Row) error {
		read += len(page)
		r.Progress(stage, read, 0)
		var known []string
		if err := r.tx.list(ctx, &known, `SELECT id FROM `+rows.name+` WHERE id BETWEEN ? AND ? ORDER BY id`, idOf(page[0]), idOf(page[len(page)-1])); err != nil {
			return err
		}
		page = slices.DeleteFunc(page, func(row Row) bool {
			_, isKnown := slices.BinarySearch(known, idOf(row))
			return isKnown
		})
		return each(page)
	})
	return after, (shared != 0 || (!ours && read > 0)) && !r.source.unreadable[rows.name], err
}

// lastSharedTime returns the time of the newest row of a table that both databases have, or 0, and whether the backup has any.
func (r *recovery) lastSharedTime(ctx context.Context, table string) (shared Millis, hasRows bool, err error) {
	var oldest []string
	r.source.list(ctx, table, &oldest, `SELECT id FROM `+table+` ORDER BY id LIMIT 1`)
	for before := lastKey; ; hasRows = true {
		var ids []string
		if err := r.tx.list(ctx, &ids, `SELECT id FROM `+table+` WHERE id < ? ORDER BY id DESC LIMIT ?`, before, recoveryBatch); err != nil || len(ids) == 0 {
			return 0, hasRows, err
		}
		if len(oldest) == 0 || ids[0] < oldest[0] || r.source.unreadable[table] {
			return 0, true, nil
		}
		if both := r.source.among(ctx, table, ids); len(both) > 0 {
			return shared, true, r.tx.get(ctx, &shared, `SELECT time FROM `+table+` WHERE id = ?`, slices.Max(both))
		}
		before = ids[len(ids)-1]
	}
}

// isErasedHere is the condition that a row is about a user who has been erased in this database.
const isErasedHere = `user_id IN (SELECT id FROM retired_user_ids WHERE id NOT IN (SELECT id FROM merged_users))`

// copyAuditLog also copies the events of skipped requests, since those requests were made.
func (r *recovery) copyAuditLog(ctx context.Context) error {
	if err := r.planFeedPositions(ctx); err != nil {
		return err
	}
	after, whole, err := readMissing(ctx, r, copiedAuditTable, "Reading the audit log", func(e copiedAuditEvent) string { return e.ID }, func(rows []copiedAuditEvent) error {
		r.count("audit events copied", len(rows))
		var done []AuditEvent
		for _, row := range rows {
			if !slices.Contains(r.Skip, requestOf(row.AuditEvent)) {
				done = append(done, row.AuditEvent)
			}
		}
		if err := r.insertAuditEvents(ctx, rows); err != nil {
			return err
		}
		return r.noteAuditEvents(ctx, done, false)
	})
	if err != nil {
		return err
	}
	if r.auditIsWhole = whole; !whole && !r.source.unreadable[auditTable.name] {
		r.Failures.add("The source's audit log does not reach back to the backup, so the audit events in between are lost.")
	}
	_, err = blankEvents(ctx, r.tx, matching(`id > ? AND event <> 'user.erased' AND `+isErasedHere, after))
	return err
}

func requestOf(e AuditEvent) string { return e.ID[:min(len(e.ID), IDLength)] }

func (r *recovery) noteAuditEvents(ctx context.Context, events []AuditEvent, skipped bool) error {
	var entries []userEntry
	for _, e := range events {
		f := fact{Event: e.Event, RequestID: requestOf(e), Time: e.Time, Skipped: skipped}
		if slices.Contains(removalEvents, e.Event) || (e.Event == "roles.changed" && strings.HasPrefix(e.Detail, "undefined ")) {
			f.Event = didDelete
		}
		if what, ok := subjectOfEvent(e); ok {
			r.facts[what] = append(r.facts[what], f)
		}
		isErasure := e.Event == "user.erased" || e.Event == "tenant.deleted"
		r.sawErasure = r.sawErasure || (isErasure && !skipped)
		switch {
		case skipped && strings.HasPrefix(e.Event, "users.import"):
			group := tenantProvider{e.Tenant, e.Provider}
			r.skippedImports[group] = append(r.skippedImports[group], f)
		case e.UserID != "" && slices.Contains(eventsThatChangeAUser, e.Event):
			entries = append(entries, userEntry{UserID: e.UserID, Fact: &f, ByProvider: callingProvider(e)})
			r.skippedErasures[e.Tenant] = r.skippedErasures[e.Tenant] || (skipped && isErasure)
		}
	}
	return r.stage(ctx, entries)
}

var eventsThatChangeAUser = []string{
	EventUserCreated, "user.updated", "user.disabled", "user.enabled", "user.erased", "user.identity_linked", "user.identity_unlinked", "user.merged", "user.remapped",
}

// callingProvider returns the provider whose call made an event, or "" if an operator did.
func callingProvider(e AuditEvent) string {
	if strings.HasPrefix(e.Actor, "key:") || strings.HasPrefix(e.Actor, "partner:") {
		return e.Provider
	}
	return ""
}

// copyFeed lets the cursors that the source gave out go on working here.
func (r *recovery) copyFeed(ctx context.Context) error {
	after, whole, err := readMissing(ctx, r, eventTable, "Reading the feed", func(e Event) string { return e.ID }, func(events []Event) error {
		if _, err := insertAll(ctx, r, eventTable, events); err != nil {
			return err
		}
		return r.noteEvents(ctx, events)
	})
	if err != nil {
		return err
	}
	if _, err := r.tx.exec(ctx, `UPDATE events SET record = '' WHERE id > ? AND record <> '' AND `+isErasedHere, after); err != nil {
		return err
	}
	var clocks []int64
	if r.source.list(ctx, "event_feed", &clocks, `SELECT clock FROM event_feed`) && len(clocks) > 0 {
		if _, err := r.tx.exec(ctx, `UPDATE event_feed SET clock = ? WHERE clock < ?`, clocks[0], clocks[0]); err != nil {
			return err
		}
	}
	r.knowsVersions = whole
	// No follower has seen the pending events, so they are only read.
	for seq := int64(0); ; {
		var page []struct {
			Seq int64 `db:"seq"`
			Event
		}
		if !r.source.list(ctx, "pending_events", &page, `SELECT * FROM pending_events WHERE seq > ? ORDER BY seq LIMIT ?`, seq, recoveryBatch) || len(page) == 0 {
			return r.source.lost
		}
		events := make([]Event, len(page))
		for i, pending := range page {
			seq, events[i] = pending.Seq, pending.Event
		}
		if err := r.noteEvents(ctx, events); err != nil {
			return err
		}
	}
}

func (r *recovery) noteEvents(ctx context.Context, events []Event) error {
	var entries []userEntry
	for _, e := range events {
		if e.UserID == "" {
			r.tenantEvents[e.Tenant] = append(r.tenantEvents[e.Tenant], e)
			continue
		}
		entry := userEntry{UserID: e.UserID, Type: e.Type, Tenant: e.Tenant, Time: e.Time, Version: e.Version}
		// The record of an erased user is empty. The event's type still says what happened.
		if user, err := e.ChangedUser(); err == nil {
			entry.State, entry.Time = &user, user.UpdatedAt
		}
		entries = append(entries, entry)
	}
	return r.stage(ctx, entries)
}

// finishHistory carries over the rest of what the source remembers.
func (r *recovery) finishHistory(ctx context.Context) error {
	if err := inOrder(ctx, r.copySpentTokens, r.signOutOfSourceSessions, r.copyFormerProfiles, r.eraseRefusals, r.eraseFromOthers); err != nil {
		return err
	}
	return r.execAll(ctx, nil, `DROP TABLE recovery_entries`, `DROP TABLE recovery_plans`)
}

// copySpentTokens keeps a partner's one-time token from working a second time.
func (r *recovery) copySpentTokens(ctx context.Context) error {
	type spent struct {
		ID        string `db:"id"`
		ExpiresAt Millis `db:"expires_at"`
	}
	tokens := table[spent]{"spent_tokens", "id", `id, expires_at`}
	return readPages(ctx, r.source, tokens, "", lastKey, func(t spent) string { return t.ID }, func(page []spent) error {
		_, err := insertAll(ctx, r, tokens, page)
		return err
	})
}

// signOutOfSourceSessions queues a back-channel logout for each session that began after the backup and was still open.
func (r *recovery) signOutOfSourceSessions(ctx context.Context) error {
	var receivers []string
	if err := r.tx.list(ctx, &receivers, `SELECT id FROM clients WHERE backchannel_logout_uri <> ''`); err != nil || len(receivers) == 0 {
		return err
	}
	type notice struct {
		LogoutNotice
		DueAt Millis `db:"next_attempt_at"`
	}
	for after := ""; ; {
		var page []notice
		ok := r.source.list(ctx, "sessions", &page, `SELECT id AS session_id, tenant, client_id, user_id, CAST(? AS BIGINT) AS created_at FROM sessions
			WHERE id > ? AND ended_at = 0 AND expires_at > ? AND `+r.source.store.inList("client_id")+` ORDER BY id LIMIT ?`, Now(), after, Now(), List(receivers), recoveryBatch)
		if !ok || len(page) == 0 {
			return r.source.lost
		}
		after = page[len(page)-1].SessionID
		if _, err := insertAll(ctx, r, table[notice]{name: "logout_notices", columns: logoutNoticeColumns + `, next_attempt_at`}, page); err != nil {
			return err
		}
	}
}

func (r *recovery) count(change string, count int) {
	if count > 0 {
		r.Changes[change] += count
	}
}
