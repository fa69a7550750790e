package storage

import (
	"context"
	"slices"
)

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

var clientTable = table[Client]{"clients", "id", clientColumns}

// FindClient returns a client, or ErrNotFound.
func (s *Store) FindClient(ctx context.Context, id string) (Client, error) {
	return clientTable.byKey(ctx, s.read(), id)
}

// Clients returns clients in order of id.
func (s *Store) Clients(ctx context.Context, page Page) ([]Client, error) {
	return clientTable.ascending(ctx, s.read(), new(filter), page)
}

// CreateClient returns ErrExists if a client or a partner has the id.
func (s *Store) CreateClient(ctx context.Context, client Client, event AuditEvent) error {
	return s.changeDirectory(ctx, event, func(ctx context.Context, tx querier) error {
		if err := checkClientIDFree(ctx, tx, client.ID); err != nil {
			return err
		}
		return clientTable.insert(ctx, tx, client)
	})
}

func checkClientIDFree(ctx context.Context, tx querier, id string) error {
	var taken bool
	err := tx.get(ctx, &taken, `SELECT EXISTS (SELECT 1 FROM clients WHERE id = ? UNION ALL SELECT 1 FROM partners WHERE id = ?)`, id, id)
	if err == nil && taken {
		return ErrExists
	}
	return err
}

// UpdateClient stores what change makes of a client. It returns ErrReference if that drops a
// redirect URI that a tenant has picked.
func (s *Store) UpdateClient(ctx context.Context, id string, change func(*Client) error, event AuditEvent) (client Client, err error) {
	err = s.changeDirectory(ctx, event, func(ctx context.Context, tx querier) (err error) {
		if client, err = clientTable.update(ctx, tx, id, change); err != nil {
			return err
		}
		var picked []string
		if err := tx.list(ctx, &picked, `SELECT DISTINCT redirect_uri FROM tenants WHERE client_id = ? AND redirect_uri <> ''`, id); err != nil {
			return err
		}
		if slices.ContainsFunc(picked, func(uri string) bool { return !slices.Contains(client.RedirectURIs, uri) }) {
			return ErrReference
		}
		return nil
	})
	return client, err
}

// DeleteClient returns ErrReference while a tenant uses the client. Its sessions end, so that a later
// client with the same id inherits none.
func (s *Store) DeleteClient(ctx context.Context, id string, event AuditEvent) error {
	return s.changeDirectory(ctx, event, func(ctx context.Context, tx querier) error {
		if err := clientTable.delete(ctx, tx, id); err != nil {
			return err
		}
		if _, err := tx.exec(ctx, `DELETE FROM logout_notices WHERE client_id = ?`, id); err != nil {
			return err
		}
		_, err := endSessions(ctx, tx, EndByOperator, `client_id = ?`, id)
		return err
	})
}
