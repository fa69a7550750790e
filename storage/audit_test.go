package storage

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestATenantsRefusalsAreFoundByTheirReason(t *testing.T) {
	t.Parallel()
	migrated.Each(t, func(t *testing.T, databaseURL string) {
		r, ctx := newSignInRig(t, databaseURL), t.Context()
		for _, event := range []AuditEvent{
			{Tenant: "north", Event: "login.refused", Reason: "key_revoked", Detail: "wanted"},
			{Tenant: "south", Event: "login.refused", Reason: "key_revoked"},
			{Tenant: "north", Event: "logout.refused", Reason: "key_revoked"},
			{Tenant: "north", Event: "login.refused", Reason: "key_expired"},
		} {
			require.NoError(t, r.Record(ctx, event))
		}
		by := AuditFilter{Tenant: "north", Event: "login.refused", Reason: "key_revoked"}
		found, err := r.AuditEvents(ctx, by, Page{Limit: 10})
		require.NoError(t, err)
		require.Len(t, found, 1)
		assert.Equal(t, "wanted", found[0].Detail)

		if !r.onPostgres() { // PostgreSQL's plan depends on the table's size, so BenchmarkConsole shows it.
			var plan []struct {
				ID, Parent, NotUsed int
				Detail              string
			}
			f := by.filter(true)
			require.NoError(t, r.read().list(ctx, &plan, `EXPLAIN QUERY PLAN SELECT * FROM audit_events`+f.where()+` ORDER BY id DESC`, f.args...))
			require.Len(t, plan, 1, "nothing is sorted")
			assert.Contains(t, plan[0].Detail, "audit_by_login_refusal (tenant=? AND reason=?)")
		}
	})
}
