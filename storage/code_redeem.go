package storage

import (
	"context"
)

// Redemption is the last step of a sign-in: a code is spent on a session.
type Redemption struct {
	// Code is the code as it was read.
	Code Code
	// Session is begun, unless Join says that it exists. Then only ID, ExpiresAt and AuthTime are read.
	Session Session
	Join    bool
	// RefreshToken, if it has an ID, is stored for the session.
	RefreshToken RefreshToken
	// PageHash, if set, names the link page that spent the code.
	PageHash string
	Origin   Origin
}

// RedeemCode spends the code. All but one caller get ErrStale, as does a code that no longer works
// or whose session is over.
func (s *Store) RedeemCode(ctx context.Context, r Redemption) error {
	if s.onPostgres() && !r.Join {
		redeemed, err := s.bulk.redeem.Do(ctx, redeemRow{
			ID: r.Code.ID, Now: Now(), PageHash: r.PageHash, SessionID: r.Session.ID,
			CookieHash: r.Session.CookieHash, AuthTime: r.Session.AuthTime, ExpiresAt: r.Session.ExpiresAt, MaxExpiresAt: r.Session.MaxExpiresAt,
			TokenID: r.RefreshToken.ID, Scope: r.RefreshToken.Scope, EventID: r.Origin.nextEventID(), IP: r.Origin.IP,
		})
		if err != nil || redeemed != nil {
			return classify(err)
		}
	}
	return s.writeShared(ctx, r.redeem)
}

var redeemCodeSQL = `UPDATE codes SET redeemed_at = ?, session_id = ?, page_hash = COALESCE(NULLIF(?, ''), page_hash)
	WHERE id = ? AND expires_at > ? AND ` + codeIsPending

func (r *Redemption) redeem(ctx context.Context, tx querier) error {
	now := Now()
	if err := tx.execOr(ctx, ErrStale, redeemCodeSQL, now, r.Session.ID, r.PageHash, r.Code.ID, now); err != nil {
		return err
	}
	if err := r.beginOrJoinSession(ctx, tx, now); err != nil {
		return err
	}
	if r.RefreshToken.ID != "" {
		if err := insertRefreshToken(ctx, tx, r.RefreshToken.ID, r.Session.ID, r.RefreshToken.Scope, now); err != nil {
			return err
		}
	}
	event := r.Code.AuditEvent(EventCodeRedeemed, Origin{RequestID: r.Origin.RequestID, IP: r.Origin.IP})
	event.SessionID, event.Reason = r.Session.ID, r.Code.Kind
	return record(ctx, tx, event)
}

const sessionInsertColumns = `id, ` + subjectColumns + `, cookie_hash, auth_time, created_at, last_used_at, expires_at, max_expires_at`

func (r *Redemption) beginOrJoinSession(ctx context.Context, tx querier, now Millis) error {
	session, code := &r.Session, &r.Code
	if !r.Join {
		_, err := tx.exec(ctx, `INSERT INTO sessions (`+sessionInsertColumns+`) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
			session.ID, code.Tenant, code.Provider, code.UserID, code.ClientID, code.KeyID, code.PartnerID,
			session.CookieHash, session.AuthTime, now, now, session.ExpiresAt, session.MaxExpiresAt)
		return err
	}
	if err := extendSession(ctx, tx, session.ID, now, session.ExpiresAt); err != nil {
		return err
	}
	_, err := tx.exec(ctx, `UPDATE sessions SET auth_time = ? WHERE id = ? AND auth_time < ?`, session.AuthTime, session.ID, session.AuthTime)
	return err
}

type redeemRow struct {
	ID           string `json:"id"`
	Now          Millis `json:"now"`
	PageHash     string `json:"page_hash"`
	SessionID    string `json:"session_id"`
	CookieHash   string `json:"cookie_hash"`
	AuthTime     Millis `json:"auth_time"`
	ExpiresAt    Millis `json:"expires_at"`
	MaxExpiresAt Millis `json:"max_expires_at"`
	TokenID      string `json:"token_id"`
	Scope        string `json:"scope"`
	EventID      string `json:"event_id"`
	IP           string `json:"ip"`
}

func (r redeemRow) key() string { return r.ID }

var bulkRedeemSQL = `
	WITH input AS MATERIALIZED (
		SELECT * FROM json_to_recordset($1) AS i (
			id text, now bigint, page_hash text, session_id text, cookie_hash text, auth_time bigint, expires_at bigint,
			max_expires_at bigint, token_id text, scope text, event_id text, ip text)
		WHERE ` + briefLocks + `
	), redeemed AS (
		UPDATE codes SET redeemed_at = i.now, session_id = i.session_id, page_hash = COALESCE(NULLIF(i.page_hash, ''), codes.page_hash)
		FROM input i
		WHERE codes.id = ANY (ARRAY(SELECT id FROM input)) AND codes.id = i.id AND codes.expires_at > i.now AND ` + codeIsPending + `
		RETURNING i.*, codes.kind, ` + qualified("codes", subjectColumns) + `
	), begun AS (
		INSERT INTO sessions (` + sessionInsertColumns + `)
		SELECT session_id, ` + subjectColumns + `, cookie_hash, auth_time, now, now, expires_at, max_expires_at FROM redeemed
	), renewable AS (
		INSERT INTO refresh_tokens (id, session_id, scope, issued_at)
		SELECT token_id, session_id, scope, now FROM redeemed WHERE token_id <> ''
	), logged AS (
		INSERT INTO audit_events (id, time, event, tenant, provider, user_id, client_id, session_id, ip, reason)
		SELECT event_id, now, '` + EventCodeRedeemed + `', tenant, provider, user_id, client_id, session_id, ip, kind FROM redeemed
	)
	SELECT id FROM redeemed`
