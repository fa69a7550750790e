package storage

import "context"

// copiedAuditEvent is a row of the source's audit log. It has no position if it is older than the audit log's feed.
type copiedAuditEvent struct {
	AuditEvent
	Position *int64 `db:"feed_position"`
}

var copiedAuditTable = table[copiedAuditEvent]{auditTable.name, auditTable.key, auditColumns + `, feed_position`}

// feedPositions keeps the source's audit events in the order of the source's feed, so that a follower's cursor from there
// misses nothing here.
type feedPositions struct {
	// lastGiven is the position of the last event that came without one, and offset is added to the position of any other.
	lastGiven, offset int64
}

// next returns the position here of the next event from the source.
func (p *feedPositions) next(inSource *int64) int64 {
	if inSource != nil {
		return *inSource + p.offset
	}
	p.lastGiven++
	return p.lastGiven
}

// roomForUnnumbered is the gap in positions that is left for the source's events that have none. No audit log has that many.
const roomForUnnumbered = 1 << 32

// planFeedPositions keeps the positions as they are if both databases have numbered their events alike. Otherwise this one
// has given out positions of its own, or none, and the source's events go after those.
func (r *recovery) planFeedPositions(ctx context.Context) error {
	var ours, shared []copiedAuditEvent
	err := r.tx.list(ctx, &ours, `SELECT id, feed_position FROM audit_events WHERE feed_position IS NOT NULL ORDER BY feed_position DESC LIMIT 1`)
	if err != nil || len(ours) == 0 {
		r.positions = feedPositions{offset: roomForUnnumbered}
		return err
	}
	last := *ours[0].Position
	r.positions = feedPositions{lastGiven: last, offset: last + roomForUnnumbered}
	r.source.list(ctx, auditTable.name, &shared, `SELECT * FROM audit_events WHERE id = ?`, ours[0].ID)
	if len(shared) == 1 && shared[0].Position != nil && *shared[0].Position == last {
		r.positions.offset = 0
	}
	return nil
}

func (r *recovery) insertAuditEvents(ctx context.Context, rows []copiedAuditEvent) error {
	for i, row := range rows {
		rows[i].Position = new(r.positions.next(row.Position))
	}
	if _, err := insertAll(ctx, r, copiedAuditTable, rows); err != nil || len(rows) == 0 || !r.onPostgres() {
		return err
	}
	// Later events come after these.
	return r.tx.get(ctx, new(int64), `SELECT setval('audit_feed_positions', MAX(feed_position)) FROM audit_events WHERE feed_position IS NOT NULL`)
}

// formerProfile is a row of former_profiles.
type formerProfile struct {
	UserID        string `db:"user_id"`
	UntilPosition int64  `db:"until_position"`
	ChangedAt     Millis `db:"changed_at"`
	User
}

var formerProfileTable = table[formerProfile]{name: "former_profiles", columns: `user_id, version, until_position, changed_at, ` + profileColumns}

// copyFormerProfiles lets the copied audit events name their users as they did in the source. It runs after the users
// have been recovered. The triggers have then noted the backup's profiles as holding to the end of the audit log, and
// the source's rows replace those.
func (r *recovery) copyFormerProfiles(ctx context.Context) error {
	var end int64
	if err := r.tx.get(ctx, &end, `SELECT COALESCE(MAX(feed_position), 0) FROM audit_events WHERE feed_position IS NOT NULL`); err != nil {
		return err
	}
	for after := ""; ; {
		var ids []string
		var rows []formerProfile
		ok := r.source.list(ctx, formerProfileTable.name, &ids, `SELECT DISTINCT user_id FROM former_profiles WHERE user_id > ? ORDER BY user_id LIMIT ?`, after, recoveryBatch)
		if !ok || len(ids) == 0 {
			return r.source.lost
		}
		last := ids[len(ids)-1]
		r.source.list(ctx, formerProfileTable.name, &rows, `SELECT * FROM former_profiles WHERE user_id > ? AND user_id <= ?`, after, last)
		for i := range rows {
			rows[i].UntilPosition += r.positions.offset
		}
		if _, err := r.tx.exec(ctx, `DELETE FROM former_profiles WHERE until_position >= ? AND `+r.inList("user_id"), end, List(ids)); err != nil {
			return err
		}
		if _, err := insertAll(ctx, r, formerProfileTable, rows); err != nil {
			return err
		}
		_, err := r.tx.exec(ctx, `DELETE FROM former_profiles WHERE user_id IN (SELECT id FROM retired_user_ids
			WHERE `+r.inList("id")+` AND NOT EXISTS (SELECT 1 FROM merged_users m WHERE m.id = retired_user_ids.id))`, List(ids))
		if err != nil {
			return err
		}
		after = last
	}
}
