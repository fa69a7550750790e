package storage

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
)

// The audit events that this package writes by itself, as part of a step.
const (
	EventUserCreated  = "user.created"
	EventLinkIssued   = "link.issued"
	EventLinkOpened   = "link.opened"
	EventCodeIssued   = "code.issued"
	EventCodeRedeemed = "code.redeemed"
)

// The audit events that a change to a partner leaves in each tenant that it gains or loses.
const (
	EventPartnerGranted   = "partner.tenant_granted"
	EventPartnerWithdrawn = "partner.tenant_withdrawn"
)

// Origin says where an audited step came from.
type Origin struct {
	// RequestID is an id from NewID. Events are ordered and found by it.
	RequestID string `db:"request_id"`
	// Actor names the credential or operator, as in "key:ID". It is empty for a browser.
	Actor string `db:"actor"`
	IP    string `db:"ip"`
}

// AuditEvent is one line of the audit log. ID and Time are filled in when it is recorded.
type AuditEvent struct {
	ID    string `db:"id"`
	Time  Millis `db:"time"`
	Event string `db:"event"`
	Origin
	Tenant   string `db:"tenant"`
	Provider string `db:"provider"`
	UserID   string `db:"user_id"`
	// PartnerUserID and Email are stored when there may be no UserID, as in a refusal. The event of an email
	// change holds the former address, so that erasure can find the refusals that name only that address.
	PartnerUserID string `db:"partner_user_id"`
	Email         string `db:"email"`
	// NamedProvider is the provider that PartnerUserID belongs to, where that is not the caller's own.
	NamedProvider string `db:"named_provider"`
	ClientID      string `db:"client_id"`
	SessionID     string `db:"session_id"`
	// LinkID is the first IDLength characters of the id of the link that the event is about, if any.
	LinkID string `db:"link_id"`
	// Reason is a stable code for why something was refused or ended.
	Reason string `db:"reason"`
	Detail string `db:"detail"`
	// AMR is what the partner gave with a sign-in, whether it got a link or was refused.
	AMR AMR `db:"amr"`
}

// The request id has no column: it is the first IDLength characters of the id.
const auditColumns = `id, time, event, tenant, provider, user_id, partner_user_id, email, client_id, session_id,
	actor, ip, reason, detail, named_provider, amr, link_id`

// personsProvider is the SQL expression for the provider of the person whom an event is about.
const personsProvider = `COALESCE(NULLIF(named_provider, ''), provider)`

const (
	maxAuditField  = 1024
	maxAuditDetail = 4096
)

var (
	insertAuditEvent = `INSERT INTO audit_events (` + auditColumns + `) VALUES (` + placeholders(auditColumns) + `)`
	// On PostgreSQL the position is the column's default. On SQLite a trigger would give it, at the cost of a second write.
	insertNumberedAuditEvent = `INSERT INTO audit_events (` + auditColumns + `, feed_position) VALUES (` + placeholders(auditColumns) + `,
		(SELECT COALESCE(MAX(feed_position), 0) + 1 FROM audit_events WHERE feed_position IS NOT NULL))`
	eventCounter atomic.Uint32
)

// nextEventID appends a counter to the request's id, so that the events of one request have distinct ids that sort
// in the order in which they were made.
func (o Origin) nextEventID() string {
	if o.RequestID == "" {
		o.RequestID = NewID()
	}
	return fmt.Sprintf("%s%06x", o.RequestID, eventCounter.Add(1)&0xffffff)
}

// Record writes an event that is part of no other change.
func (s *Store) Record(ctx context.Context, event AuditEvent) error {
	return s.writeShared(ctx, func(ctx context.Context, tx querier) error {
		if err := s.blankIfErased(ctx, tx, &event); err != nil {
			return err
		}
		return record(ctx, tx, event)
	})
}

func record(ctx context.Context, tx querier, e AuditEvent) error {
	insert := insertAuditEvent
	if tx.on.DriverName() != "postgres" {
		insert = insertNumberedAuditEvent
	}
	_, err := tx.exec(ctx, insert, e.insertValues()...)
	return err
}

// recordAll is record for many events, in as few statements as suit the database.
func (s *Store) recordAll(ctx context.Context, tx querier, events []AuditEvent) error {
	for batch := range slices.Chunk(events, s.rowsPerInsert()) {
		var values []any
		for _, e := range batch {
			values = append(values, e.insertValues()...)
		}
		if _, err := tx.exec(ctx, insertRows("audit_events", auditColumns, len(batch)), values...); err != nil {
			return err
		}
	}
	return nil
}

// insertValues clips each field that can hold a caller's unchecked text, such as the tenant that an export asked for.
// Otherwise a NUL byte, or a value too long for an index, would make PostgreSQL refuse the event.
func (e AuditEvent) insertValues() []any {
	clip := func(text string) string { return clipped(text, maxAuditField) }
	return []any{
		e.nextEventID(), int64(cmp.Or(e.Time, Now())), e.Event, clip(e.Tenant), clip(e.Provider), e.UserID,
		clip(e.PartnerUserID), clip(strings.ToLower(e.Email)), clip(e.ClientID), e.SessionID,
		clip(e.Actor), e.IP, e.Reason, clipped(e.Detail, maxAuditDetail), clip(e.NamedProvider), string(e.AMR), e.LinkID,
	}
}

// audited records event if body succeeds, in the same transaction.
func audited(event AuditEvent, body txFunc) txFunc {
	return func(ctx context.Context, tx querier) error {
		if err := body(ctx, tx); err != nil {
			return err
		}
		return record(ctx, tx, event)
	}
}

// AuditFilter narrows a list of events by each field that is set.
type AuditFilter struct {
	RequestID, UserID, PartnerUserID, Email, Tenant string
	Event, Provider, Actor, Reason                  string
	LinkID                                          string
	// CalledBy keeps what a provider may be shown: what its own credentials did, and what browsers did with its links.
	CalledBy string
	// Since is inclusive and Until is not. They go by when the event's request began.
	Since, Until Millis
}

var auditTable = table[AuditEvent]{"audit_events", "id", auditColumns}

// isRareEvent is the predicate of the partial index audit_by_rare_event. A query uses that index only if it
// repeats the predicate word for word.
const isRareEvent = `event <> 'link.issued' AND event <> 'link.opened' AND event <> 'code.redeemed'`

// isLoginRefusal is likewise the predicate of audit_by_login_refusal, which finds a tenant's refusals by their reason.
const isLoginRefusal = `event = '` + eventLoginRefused + `'`

const eventLoginRefused = "login.refused"

// isEventOfCall lists the events that come of a partner's calls. Any other is hidden from partners, whoever caused it.
const isEventOfCall = `event || '' IN ('link.issued', 'link.opened', 'code.redeemed', 'user.created', 'user.updated', 'user.disabled',
	'user.enabled', 'user.signed_out', 'login.refused', 'link.refused', 'token.refused', 'authorize.refused', 'logout.refused', 'update.refused')`

func (by AuditFilter) wantsRareEvent() bool {
	return by.Event != "" && by.Event != EventLinkIssued && by.Event != EventLinkOpened && by.Event != EventCodeRedeemed
}

// filter builds the query's conditions so that the planner can use only one index, the most selective.
// eventBeforeTenant prefers the index of rare events to the tenant's, which is better in a large tenant.
func (by AuditFilter) filter(eventBeforeTenant bool) *filter {
	provider := `provider`
	if by.PartnerUserID != "" {
		provider = personsProvider
	}
	f := new(filter).andIfSet(provider+` = ?`, by.Provider).andIfSet(`actor = ?`, by.Actor).andIfSet(`reason = ?`, by.Reason)
	f.andIfSet(`link_id = ?`, by.LinkID)
	if by.CalledBy != "" {
		f.and(`provider = ? AND (actor = '' OR actor LIKE 'key:%' OR actor LIKE 'partner:%') AND `+isEventOfCall, by.CalledBy)
		// A tenant that has a deleted one's slug inherits none of its calls.
		f.and(`time >= COALESCE((SELECT t.created_at FROM deleted_tenants d JOIN tenants t ON t.slug = d.slug WHERE d.slug = audit_events.tenant), 0)`)
	}
	if by.CalledBy != "" && by.UserID != "" {
		f.and(`named_provider = ''`) // A call that named another provider was filed under that provider's user.
	}
	indexChosen := by.RequestID != ""
	if indexChosen {
		f.and(`id > ? AND id < ?`, by.RequestID, afterPrefix(by.RequestID))
	}
	rare := ""
	if by.wantsRareEvent() {
		rare = isRareEvent
	}
	// The most selective index comes first. Every column after the first one that is set is hidden from the
	// planner.
	indexes := []struct{ column, value, partial string }{
		{"user_id", by.UserID, ""},
		{"partner_user_id", by.PartnerUserID, `partner_user_id <> ''`},
		{"email", strings.ToLower(by.Email), `email <> ''`},
		{"tenant", by.Tenant, ""},
		{"event", by.Event, rare},
	}
	if by.Event == eventLoginRefused && by.Reason != "" && by.Tenant != "" {
		f.and(isLoginRefusal+` AND tenant = ?`, by.Tenant)
		indexes, indexChosen = indexes[:len(indexes)-2], true
	} else if eventBeforeTenant {
		slices.Reverse(indexes[len(indexes)-2:])
	}
	for _, indexed := range indexes {
		switch {
		case indexed.value == "":
			continue
		case indexChosen && eventBeforeTenant && indexed.column == "tenant":
			// PostgreSQL would take unindexed's expression for rare, and so fetch and sort every event of the kind. It
			// expects a CASE to hold for half of the rows, and so reads the index in order until it has a page.
			f.and(`CASE WHEN tenant = ? THEN TRUE ELSE FALSE END`, indexed.value)
		case indexChosen:
			f.and(unindexed(indexed.column)+` = ?`, indexed.value)
		case indexed.partial != "":
			f.and(indexed.partial+` AND `+indexed.column+` = ?`, indexed.value)
		default:
			f.and(indexed.column+` = ?`, indexed.value)
		}
		indexChosen = true
	}
	if by.Since != 0 {
		f.and(`id >= ?`, idFloor(by.Since))
	}
	if by.Until != 0 {
		f.and(`id < ?`, idFloor(by.Until))
	}
	return f
}

// AuditEvents returns events, newest first.
func (s *Store) AuditEvents(ctx context.Context, by AuditFilter, page Page) ([]AuditEvent, error) {
	var eventBeforeTenant bool
	if by.wantsRareEvent() {
		large, err := s.isLargeTenant(ctx, "audit_events", by.Tenant)
		if err != nil {
			return nil, err
		}
		eventBeforeTenant = large
	}
	events, err := auditTable.newestFirst(ctx, s.read(), by.filter(eventBeforeTenant), page)
	return withRequestIDs(events), err
}

func withRequestIDs(events []AuditEvent) []AuditEvent {
	for i, event := range events {
		events[i].RequestID = requestOf(event)
	}
	return events
}
