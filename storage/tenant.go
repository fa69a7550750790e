package storage

// How a tenant's link page goes on.
const (
	LinkModeAuto    = "auto"
	LinkModeConfirm = "confirm"
)

// Tenant is a dealership. Its slug never changes.
// RedirectURI and LinkTTLMillis are zero where the default applies.
type Tenant struct {
	Slug           string `db:"slug"`
	Name           string `db:"name"`
	ClientID       string `db:"client_id"`
	RedirectURI    string `db:"redirect_uri"`
	LinkTTLMillis  int64  `db:"link_ttl_ms"`
	LinkMode       string `db:"link_mode"`
	PartnerURL     string `db:"partner_url"`
	FrameAncestors List   `db:"frame_ancestors"`
	Suspended      bool   `db:"suspended"`
	CreatedAt      Millis `db:"created_at"`
}

const tenantColumns = `slug, name, client_id, redirect_uri, link_ttl_ms, link_mode, partner_url, frame_ancestors,
	suspended, created_at`
