package storage

import (
	"context"
	"slices"
)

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

var partnerTable = table[Partner]{"partners", "id", partnerColumns}

// FindPartner returns a partner, or ErrNotFound.
func (s *Store) FindPartner(ctx context.Context, id string) (Partner, error) {
	return findPartner(ctx, s.read(), id)
}

func findPartner(ctx context.Context, q querier, id string) (Partner, error) {
	partner, err := partnerTable.byKey(ctx, q, id)
	if err != nil {
		return partner, err
	}
	one := []Partner{partner}
	err = fillPartnerTenants(ctx, q, one)
	return one[0], err
}

// Partners returns partners in order of id: all, or those that serve a tenant.
func (s *Store) Partners(ctx context.Context, tenant string, page Page) ([]Partner, error) {
	f := new(filter).andIfSet(`id IN (SELECT partner_id FROM partner_tenants WHERE tenant = ?)`, tenant)
	partners, err := partnerTable.ascending(ctx, s.read(), f, page)
	if err != nil {
		return nil, err
	}
	return partners, fillPartnerTenants(ctx, s.read(), partners)
}

// CreatePartner returns ErrExists if a client or a partner has the id, and ErrReference if a tenant is missing.
func (s *Store) CreatePartner(ctx context.Context, partner Partner, event AuditEvent) error {
	return s.changeDirectory(ctx, event, func(ctx context.Context, tx querier) error {
		if err := checkClientIDFree(ctx, tx, partner.ID); err != nil {
			return err
		}
		if err := partnerTable.insert(ctx, tx, partner); err != nil {
			return err
		}
		return setPartnerTenants(ctx, tx, partner)
	})
}

func setPartnerTenants(ctx context.Context, tx querier, partner Partner) error {
	if _, err := tx.exec(ctx, `DELETE FROM partner_tenants WHERE partner_id = ?`, partner.ID); err != nil {
		return err
	}
	for _, tenant := range partner.Tenants {
		if _, err := tx.exec(ctx, `INSERT INTO partner_tenants (partner_id, tenant) VALUES (?, ?)`, partner.ID, tenant); err != nil {
			return err
		}
	}
	return nil
}

// UpdatePartner stores what change makes of a partner. In each tenant that it loses, the links and
// sessions that it began end.
func (s *Store) UpdatePartner(ctx context.Context, id string, change func(*Partner) error, event AuditEvent) (partner Partner, err error) {
	err = s.narrowPartner(ctx, id, event, func(ctx context.Context, tx querier, before []string) (after []string, err error) {
		partner, err = partnerTable.update(ctx, tx, id, func(p *Partner) error {
			p.Tenants = slices.Clone(before)
			return change(p)
		})
		if err != nil {
			return nil, err
		}
		return partner.Tenants, setPartnerTenants(ctx, tx, partner)
	})
	return partner, err
}

// DeletePartner also ends the links and sessions that the partner began.
func (s *Store) DeletePartner(ctx context.Context, id string, event AuditEvent) error {
	return s.narrowPartner(ctx, id, event, func(ctx context.Context, tx querier, _ []string) ([]string, error) {
		return nil, partnerTable.delete(ctx, tx, id)
	})
}

// narrowPartner is writeAndSweep for each tenant that body takes from a partner.
func (s *Store) narrowPartner(ctx context.Context, id string, event AuditEvent,
	body func(ctx context.Context, tx querier, before []string) (after []string, err error),
) error {
	var lost []string
	sweepLost := func(ctx context.Context, tx querier) error {
		for _, tenant := range lost {
			if _, err := sweep(ctx, tx, AccessScope{Tenant: tenant, Credential: Credential{PartnerID: id}}, EndCredentialRevoked); err != nil {
				return err
			}
		}
		return nil
	}
	err := s.changeDirectory(ctx, event, func(ctx context.Context, tx querier) error {
		partner, err := findPartner(ctx, tx, id)
		if err != nil {
			return err
		}
		kept, err := body(ctx, tx, partner.Tenants)
		if err != nil {
			return err
		}
		lost = slices.DeleteFunc(partner.Tenants, func(tenant string) bool { return slices.Contains(kept, tenant) })
		return sweepLost(ctx, tx)
	})
	if err != nil || len(lost) == 0 || !s.onPostgres() {
		return err
	}
	return s.write(ctx, sweepLost)
}
