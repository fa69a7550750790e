package storage

// RoleRule gives a contact type its role. Without a tenant it is a row of the provider's own table,
// which replaces the default one. With a tenant it overrides that one row for that tenant.
type RoleRule struct {
	Provider      string `db:"provider"`
	Tenant        string `db:"tenant"`
	ContactTypeID int64  `db:"contact_type_id"`
	Name          string `db:"name"`
	Role          string `db:"role"`
}

const roleRuleColumns = `provider, tenant, contact_type_id, name, role`
