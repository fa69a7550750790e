package storage

// What an API key or a partner may do.
const (
	ScopeLogin  = "login"
	ScopeManage = "manage"
)

// APIKey lets one provider vouch for one tenant's users.
type APIKey struct {
	ID       string `db:"id"`
	Tenant   string `db:"tenant"`
	Provider string `db:"provider"`
	Hash     string `db:"hash"`
	// Hint is the key's last four characters, by which people tell keys apart.
	Hint   string `db:"hint"`
	Label  string `db:"label"`
	Scopes List   `db:"scopes"`
	// AllowIPs are CIDR ranges. None means any address.
	AllowIPs   List   `db:"allow_ips"`
	CreatedAt  Millis `db:"created_at"`
	ExpiresAt  Millis `db:"expires_at"`
	RevokedAt  Millis `db:"revoked_at"`
	LastUsedAt Millis `db:"last_used_at"`
}

const apiKeyColumns = `id, tenant, provider, hash, hint, label, scopes, allow_ips, created_at, expires_at, revoked_at,
	last_used_at`
