package storage

import "context"

// Partner is a partner with its own token issuer. It shares one space of ids with clients.
// Audience and the claim names are empty where the default applies.
type Partner struct {
	ID       string `db:"id"`
	Provider string `db:"provider"`
	Secrets
	Scopes List `db:"scopes"`
	// TokensValidFrom voids the access tokens issued before it: set at creation, and when a secret leaks.
	TokensValidFrom Millis `db:"tokens_valid_from"`

	Issuer        string `db:"issuer"`
	JWKSURI       string `db:"jwks_uri"`
	JWKS          string `db:"jwks"`
	ClientJWKSURI string `db:"client_jwks_uri"`
	Audience      string `db:"audience"`

	TenantClaim       string `db:"tenant_claim"`
	UserIDClaim       string `db:"user_id_claim"`
	EmailClaim        string `db:"email_claim"`
	FirstNameClaim    string `db:"first_name_claim"`
	LastNameClaim     string `db:"last_name_claim"`
	ContactTypesClaim string `db:"contact_types_claim"`

	UpstreamClientID     string `db:"upstream_client_id"`
	SealedUpstreamSecret string `db:"sealed_upstream_secret"`
	CreatedAt            Millis `db:"created_at"`

	// Tenants are the slugs that the partner may vouch in, sorted.
	Tenants []string `db:"-"`
}

const partnerColumns = `id, provider, secret_hash, old_secret_hash, old_secret_expires_at, scopes, tokens_valid_from,
	issuer, jwks_uri, jwks, client_jwks_uri, audience, tenant_claim, user_id_claim, email_claim, first_name_claim,
	last_name_claim, contact_types_claim, upstream_client_id, sealed_upstream_secret, created_at`

func fillPartnerTenants(ctx context.Context, q querier, partners []Partner) error {
	for i := range partners {
		err := q.list(ctx, &partners[i].Tenants, `SELECT tenant FROM partner_tenants WHERE partner_id = ? ORDER BY tenant`, partners[i].ID)
		if err != nil {
			return err
		}
	}
	return nil
}
