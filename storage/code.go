package storage

import (
	"context"

	"github.com/jmoiron/sqlx"
)

// The kinds of one-time code.
const (
	// CodeLink is a sign-in link. Redeeming it begins a session.
	CodeLink = "link"
	// CodeAuthorize comes from the authorization endpoint, for a session that exists.
	CodeAuthorize = "authorize"
)

// Subject says whom a code or session is for, and which credential vouched for them.
type Subject struct {
	Tenant   string `db:"tenant"`
	Provider string `db:"provider"`
	UserID   string `db:"user_id"`
	ClientID string `db:"client_id"`
	Credential
}

// AuditEvent returns an event about the subject.
func (s Subject) AuditEvent(name string, origin Origin) AuditEvent {
	return AuditEvent{Event: name, Origin: origin, Tenant: s.Tenant, Provider: s.Provider, UserID: s.UserID, ClientID: s.ClientID}
}

// Code is a one-time code. Its ID is a time prefix and the hash of the code.
type Code struct {
	ID   string `db:"id"`
	Kind string `db:"kind"`
	Subject
	RedirectURI string `db:"redirect_uri"`
	// ReturnTo is set only for a CodeLink. Scope, Nonce and Challenge are set only for a CodeAuthorize.
	ReturnTo  string `db:"return_to"`
	Scope     string `db:"scope"`
	Nonce     string `db:"nonce"`
	Challenge string `db:"challenge"`
	IssuedAt  Millis `db:"issued_at"`
	ExpiresAt Millis `db:"expires_at"`
	OpenedAt  Millis `db:"opened_at"`
	// PageHash and BrowserHash identify who opened the link.
	PageHash    string `db:"page_hash"`
	BrowserHash string `db:"browser_hash"`
	RedeemedAt  Millis `db:"redeemed_at"`
	SessionID   string `db:"session_id"`
	RevokedAt   Millis `db:"revoked_at"`
	// AMR and Launch belong to links. Launch is the launchId of a link that works in one browser only.
	AMR    AMR    `db:"amr"`
	Launch string `db:"launch"`
}

// AuditEvent returns an event about the code. If that is a link, the event names it.
func (c Code) AuditEvent(name string, origin Origin) AuditEvent {
	event := c.Subject.AuditEvent(name, origin)
	if c.Kind == CodeLink {
		event.LinkID = c.ID[:min(len(c.ID), IDLength)]
	}
	return event
}

func (c Code) key() string { return c.ID }

const (
	subjectColumns = `tenant, provider, user_id, client_id, key_id, partner_id`
	codeColumns    = `id, kind, ` + subjectColumns + `, redirect_uri, return_to, scope, nonce, challenge, issued_at, expires_at,
		opened_at, page_hash, browser_hash, redeemed_at, session_id, revoked_at, amr, launch`
)

// userAcceptsCode is the SQL condition that a code's user is active, and has lost no identity since it was issued.
// users.links_from_version holds one of the user's own versions. The tenants' column of that name holds a version of
// the directory, and has nothing to do with it.
const userAcceptsCode = `(SELECT a.disabled_by = '' AND (codes.user_version = 0 OR codes.user_version >= a.links_from_version)
	FROM users a WHERE a.id = codes.user_id)`

// codeIsPending is the SQL condition of every write that uses a code. Each write checks the expiry itself.
var codeIsPending = `codes.redeemed_at = 0 AND codes.revoked_at = 0 AND ` +
	userAcceptsCode + ` AND ` + tenantIsActive("codes") + ` AND ` + credentialIsGood("codes")

// CodeState is a code with all that decides whether it still works.
type CodeState struct {
	Code
	User           User `db:"user"`
	TenantActive   bool `db:"tenant_active"`
	CredentialGood bool `db:"credential_good"`
	// IdentityChanged means that the user has lost an identity, or changed tenant, since the link was issued.
	IdentityChanged bool `db:"identity_changed"`
}

// selectCodeState returns a query that ends in the id column. lookUp, in lookup.go, appends the condition on it.
func selectCodeState(db *sqlx.DB) string {
	return `SELECT ` + qualified("c", codeColumns) + `, ` + nested("u", "user", userColumns) + `,
		COALESCE(` + tenantIsActive("c") + `, FALSE) AS tenant_active, COALESCE(` + credentialIsGood("c") + `, FALSE) AS credential_good,
		(c.user_version > 0 AND c.user_version < u.links_from_version) AS identity_changed
	FROM codes c` + joinByID(db, "users", "u", "c.user_id") + ` WHERE c.id`
}

// FindCode returns a code in whatever state, or ErrNotFound.
func (s *Store) FindCode(ctx context.Context, id string) (CodeState, error) {
	return findByID(ctx, s.lookups.codes, id)
}

const authorizeCodeColumns = `id, kind, ` + subjectColumns + `, redirect_uri, scope, nonce, challenge, issued_at, expires_at, session_id`

// IssueAuthorizeCode stores a code for the session that it names, and extends that session to
// sessionExpiresAt. It returns ErrSessionEnded if the session is over.
func (s *Store) IssueAuthorizeCode(ctx context.Context, code Code, sessionExpiresAt Millis, origin Origin) error {
	if s.onPostgres() {
		issued, err := s.bulk.authorize.Do(ctx, authorizeRow{
			ID: code.ID, SessionID: code.SessionID, SessionExpiresAt: sessionExpiresAt, RedirectURI: code.RedirectURI,
			Scope: code.Scope, Nonce: code.Nonce, Challenge: code.Challenge, IssuedAt: code.IssuedAt, ExpiresAt: code.ExpiresAt,
			Tenant: code.Tenant, Provider: code.Provider, UserID: code.UserID, ClientID: code.ClientID,
			EventID: origin.nextEventID(), Actor: origin.Actor, IP: origin.IP,
		})
		if err != nil || issued != nil {
			return classify(err)
		}
	}
	return s.writeShared(ctx, func(ctx context.Context, tx querier) error {
		if err := extendSession(ctx, tx, code.SessionID, code.IssuedAt, sessionExpiresAt); err != nil {
			return err
		}
		// The credential is left out: revoking a key does not by itself end the sessions that it began.
		_, err := tx.exec(ctx, `
			INSERT INTO codes (`+authorizeCodeColumns+`)
			VALUES (?, ?, ?, ?, ?, ?, '', '', ?, ?, ?, ?, ?, ?, ?)`,
			code.ID, CodeAuthorize, code.Tenant, code.Provider, code.UserID, code.ClientID,
			code.RedirectURI, code.Scope, code.Nonce, code.Challenge, code.IssuedAt, code.ExpiresAt, code.SessionID)
		if err != nil {
			return err
		}
		event := code.AuditEvent(EventCodeIssued, origin)
		event.SessionID = code.SessionID
		return record(ctx, tx, event)
	})
}

var codeTable = table[Code]{"codes", "id", codeColumns}

// PendingLinks returns the links in scope that can still be redeemed, newest first.
func (s *Store) PendingLinks(ctx context.Context, scope AccessScope, page Page) ([]Code, error) {
	return listInScope(ctx, s, codeTable, scope, matching(`kind = ? AND redeemed_at = 0 AND revoked_at = 0 AND expires_at > ?`, CodeLink, Now()), page)
}

// FindLink returns the link whose id begins with idPrefix, in whatever state, or ErrNotFound.
func (s *Store) FindLink(ctx context.Context, idPrefix string) (Code, error) {
	return codeTable.find(ctx, s.read(), matching(`kind = ? AND id >= ? AND id < ?`, CodeLink, idPrefix, afterPrefix(idPrefix)))
}

// RevokeLink returns ErrCodeNotPending if the link has been redeemed or revoked.
func (s *Store) RevokeLink(ctx context.Context, tenant, id string, event AuditEvent) error {
	return s.write(ctx, audited(event, func(ctx context.Context, tx querier) error {
		return tx.execOr(ctx, ErrCodeNotPending, `UPDATE codes SET revoked_at = ? WHERE tenant = ? AND id = ? AND redeemed_at = 0 AND revoked_at = 0`, Now(), tenant, id)
	}))
}
