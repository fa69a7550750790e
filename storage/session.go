package storage

import (
	"context"

	"github.com/jmoiron/sqlx"
)

// Session lasts from a sign-in until it ends or expires. Its ID is the sid claim.
type Session struct {
	ID string `db:"id"`
	Subject
	// CookieHash is set if a browser holds the session as a gateway cookie.
	CookieHash string `db:"cookie_hash"`
	AuthTime   Millis `db:"auth_time"`
	CreatedAt  Millis `db:"created_at"`
	LastUsedAt Millis `db:"last_used_at"`
	// ExpiresAt moves on with each use, but never past MaxExpiresAt.
	ExpiresAt    Millis `db:"expires_at"`
	MaxExpiresAt Millis `db:"max_expires_at"`
	EndedAt      Millis `db:"ended_at"`
	EndReason    string `db:"end_reason"`
	// AMR is that of the latest link that was redeemed for the session.
	AMR AMR `db:"amr"`
}

func (s Session) key() string { return s.ID }

const sessionColumns = sessionInsertColumns + `, ended_at, end_reason`

// SessionState is a session with all that decides whether it still counts.
type SessionState struct {
	Session
	User         User `db:"user"`
	TenantActive bool `db:"tenant_active"`
}

// Live reports whether the session counts at a moment.
func (s *SessionState) Live(now Millis) bool {
	return s.EndedAt == 0 && now < s.ExpiresAt && s.User.DisabledBy == "" && s.TenantActive
}

var (
	sessionStateColumns = qualified("s", sessionColumns) + `, ` + nested("u", "user", userColumns) + `,
		COALESCE(` + tenantIsActive("s") + `, FALSE) AS tenant_active`

	// sessionIsOpen is the SQL condition of every write that extends a session. Each write checks the expiry
	// itself.
	sessionIsOpen    = `sessions.ended_at = 0 AND ` + userIsActive("sessions") + ` AND ` + tenantIsActive("sessions")
	extendSessionSQL = `UPDATE sessions SET last_used_at = ?, expires_at = ? WHERE id = ? AND expires_at > ? AND ` + sessionIsOpen
)

// selectSessionState returns a query that ends in the id column. lookUp, in lookup.go, appends the condition on it.
func selectSessionState(db *sqlx.DB) string {
	return `SELECT ` + sessionStateColumns + ` FROM sessions s` + joinByID(db, "users", "u", "s.user_id") + ` WHERE s.id`
}

// FindSession returns a session in whatever state, or ErrNotFound.
func (s *Store) FindSession(ctx context.Context, id string) (SessionState, error) {
	return findByID(ctx, s.lookups.sessions, id)
}

func extendSession(ctx context.Context, tx querier, id string, now, expiresAt Millis) error {
	return tx.execOr(ctx, ErrSessionEnded, extendSessionSQL, now, expiresAt, id, now)
}

var sessionTable = table[Session]{"sessions", "id", sessionColumns}

// Sessions returns the sessions in scope, newest first: those that still count or, if asked, all that are kept.
func (s *Store) Sessions(ctx context.Context, scope AccessScope, includeOver bool, page Page) ([]Session, error) {
	f := new(filter)
	if !includeOver {
		f.and(`ended_at = 0 AND expires_at > ?`, Now())
	}
	return listInScope(ctx, s, sessionTable, scope, f, page)
}
