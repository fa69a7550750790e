package storage

import (
	"context"
)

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

var roleRuleTable = table[RoleRule]{name: "role_rules", columns: roleRuleColumns}

// RoleRules returns the rules that bear on a provider in a tenant: its own table, then the tenant's overrides.
func (s *Store) RoleRules(ctx context.Context, provider, tenant string) ([]RoleRule, error) {
	return listRoleRules(ctx, s.read(), matching(`provider = ? AND tenant IN ('', ?)`, provider, tenant))
}

func listRoleRules(ctx context.Context, q querier, f *filter) ([]RoleRule, error) {
	var rules []RoleRule
	err := q.list(ctx, &rules, `SELECT `+roleRuleColumns+` FROM role_rules`+f.where()+` ORDER BY tenant, contact_type_id`, f.args...)
	return rules, err
}

// ChangeRoleRules replaces a provider's own table or, given a tenant, that tenant's overrides, with
// what change makes of them. It returns ErrNotFound if the tenant is missing.
func (s *Store) ChangeRoleRules(ctx context.Context, provider, tenant string, change func([]RoleRule) ([]RoleRule, error), event AuditEvent) error {
	return s.changeDirectory(ctx, event, func(ctx context.Context, tx querier) error {
		if tenant != "" {
			if _, err := tenantTable.byKey(ctx, tx, tenant); err != nil {
				return err
			}
		}
		scope := matching(`provider = ? AND tenant = ?`, provider, tenant)
		rules, err := listRoleRules(ctx, tx, scope)
		if err != nil {
			return err
		}
		if rules, err = change(rules); err != nil {
			return err
		}
		if _, err := tx.exec(ctx, `DELETE FROM role_rules`+scope.where(), scope.args...); err != nil {
			return err
		}
		for _, rule := range rules {
			rule.Provider, rule.Tenant = provider, tenant
			if err := roleRuleTable.insert(ctx, tx, rule); err != nil {
				return err
			}
		}
		return nil
	})
}

// Providers returns, sorted, every provider that a key, a partner, a role rule or an admission names.
func (s *Store) Providers(ctx context.Context) ([]string, error) {
	var providers []string
	err := s.read().list(ctx, &providers, `
		SELECT provider FROM api_keys UNION SELECT provider FROM partners
		UNION SELECT provider FROM role_rules UNION SELECT provider FROM admissions ORDER BY 1`)
	return providers, err
}
