package storage

// Secrets are the hashes of a client's or partner's secret, and of the one that it replaced.
type Secrets struct {
	SecretHash         string `db:"secret_hash"`
	OldSecretHash      string `db:"old_secret_hash"`
	OldSecretExpiresAt Millis `db:"old_secret_expires_at"`
}

// Client is a BScheduler frontend. It is confidential if it has a secret.
// HomeURL, Audience and TokenAlg are empty where the default applies.
type Client struct {
	ID string `db:"id"`
	Secrets
	RedirectURIs           List   `db:"redirect_uris"`
	InitiateLoginURI       string `db:"initiate_login_uri"`
	HomeURL                string `db:"home_url"`
	PostLogoutRedirectURIs List   `db:"post_logout_redirect_uris"`
	BackchannelLogoutURI   string `db:"backchannel_logout_uri"`
	Audience               string `db:"audience"`
	TokenAlg               string `db:"token_alg"`
	CreatedAt              Millis `db:"created_at"`
}

const clientColumns = `id, secret_hash, old_secret_hash, old_secret_expires_at, redirect_uris, initiate_login_uri,
	home_url, post_logout_redirect_uris, backchannel_logout_uri, audience, token_alg, created_at`
