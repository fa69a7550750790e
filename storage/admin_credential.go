package storage

import "context"

// The kinds of AdminCredential.
const (
	AdminToken    = "token"
	AdminLogin    = "login"
	AdminSession  = "session"
	PortalLogin   = "portal_login"
	PortalSession = "portal_session"
)

// AdminCredential is an admin API token, or a one-time link or a session of the console or the portal.
type AdminCredential struct {
	ID       string `db:"id"`
	Kind     string `db:"kind"`
	Name     string `db:"name"`
	Hash     string `db:"hash"`
	ReadOnly bool   `db:"read_only"`
	// Provider, if set, limits the credential to that provider's keys.
	Provider   string `db:"provider"`
	CreatedAt  Millis `db:"created_at"`
	ExpiresAt  Millis `db:"expires_at"`
	RevokedAt  Millis `db:"revoked_at"`
	LastUsedAt Millis `db:"last_used_at"`
	// Public lets a provider's token work on the public listener too.
	Public bool `db:"is_public"`
	// TokenID is the token that a link or session of the portal came from. It works only while that token does.
	TokenID string `db:"token_id"`
	// Duty narrows a read-only credential to the audit log, or widens it to taking access away. It is empty for any other.
	Duty string `db:"duty"`
	// Namesake reports that an older token has the same name. It is computed on reading, and never stored.
	Namesake bool `db:"namesake"`
}

const (
	adminCredentialColumns = `id, kind, name, hash, read_only, provider, created_at, expires_at, revoked_at, last_used_at, is_public, token_id, duty`
	// adminCredentialIsLive takes the time.
	adminCredentialIsLive = `revoked_at = 0 AND (expires_at = 0 OR expires_at > ?)`
)

var (
	adminCredentialTable = table[AdminCredential]{"admin_credentials", "id", adminCredentialColumns}
	adminCredentialView  = table[AdminCredential]{"admin_credentials", "id", adminCredentialColumns + `, EXISTS (
		SELECT 1 FROM admin_credentials older
		WHERE older.kind = 'token' AND older.name = admin_credentials.name AND older.id < admin_credentials.id) AS namesake`}
)

// CreateAdminCredential stores a credential.
func (s *Store) CreateAdminCredential(ctx context.Context, credential AdminCredential, event AuditEvent) error {
	return s.write(ctx, audited(event, func(ctx context.Context, tx querier) error { return adminCredentialTable.insert(ctx, tx, credential) }))
}

// FindAdminCredential returns a credential in whatever state, or ErrNotFound.
func (s *Store) FindAdminCredential(ctx context.Context, kind, id string) (AdminCredential, error) {
	return adminCredentialView.find(ctx, s.read(), matching(`kind = ? AND id = ?`, kind, id))
}

// FindAdminCredentialByHash is FindAdminCredential for someone who holds the credential itself.
func (s *Store) FindAdminCredentialByHash(ctx context.Context, kind, hash string) (AdminCredential, error) {
	return adminCredentialView.find(ctx, s.read(), matching(`kind = ? AND hash = ?`, kind, hash))
}

// LiveAdminCredential returns the credential with a hash, or ErrNotFound unless it works now.
func (s *Store) LiveAdminCredential(ctx context.Context, kind, hash string) (AdminCredential, error) {
	const tokenIsLive = `EXISTS (SELECT 1 FROM admin_credentials token WHERE token.id = admin_credentials.token_id AND ` + adminCredentialIsLive + `)`
	live := matching(`kind = ? AND hash = ?`, kind, hash).and(adminCredentialIsLive, Now()).and(`(token_id = '' OR `+tokenIsLive+`)`, Now())
	return adminCredentialView.find(ctx, s.read(), live)
}

// AdminCredentials returns the credentials of one kind, newest first.
func (s *Store) AdminCredentials(ctx context.Context, kind string, page Page) ([]AdminCredential, error) {
	return adminCredentialView.newestFirst(ctx, s.read(), matching(`kind = ?`, kind), page)
}

// MarkAdminCredentialUsed records that a credential is in use now.
func (s *Store) MarkAdminCredentialUsed(ctx context.Context, id string) error {
	return s.execShared(ctx, `UPDATE admin_credentials SET last_used_at = ? WHERE id = ?`, Now(), id)
}

// RevokeAdminCredential returns ErrWrongState if the credential is revoked already, or missing.
func (s *Store) RevokeAdminCredential(ctx context.Context, id string, event AuditEvent) error {
	return s.write(ctx, audited(event, func(ctx context.Context, tx querier) error {
		return tx.execOr(ctx, ErrWrongState, `UPDATE admin_credentials SET revoked_at = ? WHERE id = ? AND revoked_at = 0`, Now(), id)
	}))
}

// RevokeConsoleAccess revokes every console session and unused link, and returns how many there were.
func (s *Store) RevokeConsoleAccess(ctx context.Context, event AuditEvent) (revoked int64, err error) {
	err = s.write(ctx, audited(event, func(ctx context.Context, tx querier) (err error) {
		now := Now()
		revoked, err = tx.exec(ctx, `UPDATE admin_credentials SET revoked_at = ? WHERE kind IN (?, ?) AND revoked_at = 0 AND expires_at > ?`,
			now, AdminLogin, AdminSession, now)
		return err
	}))
	return revoked, err
}

// SpendAdminLogin trades a one-time link for a session of the same site. Of all who try, one wins, and the
// others get ErrNotFound.
func (s *Store) SpendAdminLogin(ctx context.Context, loginHash string, session AdminCredential, event AuditEvent) error {
	return s.write(ctx, audited(event, func(ctx context.Context, tx querier) error {
		now, loginKind := Now(), AdminLogin
		if session.Kind == PortalSession {
			loginKind = PortalLogin
		}
		err := tx.execOr(ctx, ErrNotFound, `UPDATE admin_credentials SET revoked_at = ?, last_used_at = ? WHERE kind = ? AND hash = ? AND `+adminCredentialIsLive,
			now, now, loginKind, loginHash, now)
		if err != nil {
			return err
		}
		return adminCredentialTable.insert(ctx, tx, session)
	}))
}
