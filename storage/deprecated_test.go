package storage

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The gateway no longer calls these methods, so only this test keeps them working for the programs that do.
func TestDeprecatedMethodsStillWork(t *testing.T) {
	t.Parallel()
	migrated.Each(t, func(t *testing.T, databaseURL string) {
		r, ctx, leaseEnd := newSignInRig(t, databaseURL), t.Context(), Now().Add(time.Hour)
		require.NoError(t, r.CreateWebhook(ctx, Webhook{ID: "hook"}, AuditEvent{}))
		r.withSessions(3)
		pat, err := r.FindUser(ctx, "north", "karmak", "pat")
		require.NoError(t, err)

		t.Run("CheckImport", func(t *testing.T) {
			check, err := r.CheckImport(ctx, "north", "karmak", []User{{PartnerUserID: "pat", ID: "free"}, {PartnerUserID: "new", ID: pat.ID}})
			require.NoError(t, err)
			assert.Equal(t, ImportCheck{Subs: map[string]string{"pat": pat.ID}, TakenIDs: map[string]bool{pat.ID: true}}, check)
		})

		t.Run("SCIMAccountOf", func(t *testing.T) {
			_, err := r.SCIMAccountOf(ctx, pat)
			require.ErrorIs(t, err, ErrNotFound)
			require.NoError(t, r.write(ctx, func(ctx context.Context, tx querier) error {
				return (&SCIMAccount{UserName: "pat@dealer.example"}).save(ctx, tx, pat, "karmak")
			}))
			account, err := r.SCIMAccountOf(ctx, pat)
			require.NoError(t, err)
			assert.Equal(t, "pat@dealer.example", account.UserName)
		})

		t.Run("RolesAtSignIn", func(t *testing.T) {
			r.run(`UPDATE users SET roles = '["Admin"]'`)
			roles, err := r.RolesAtSignIn(ctx, "north", "karmak", "pat")
			require.NoError(t, err)
			assert.Equal(t, List{"Admin"}, roles)
			_, err = r.RolesAtSignIn(ctx, "north", "karmak", "nobody")
			require.ErrorIs(t, err, ErrNotFound)
			r.run(`UPDATE users SET disabled_by = 'operator'`)
			_, err = r.RolesAtSignIn(ctx, "north", "karmak", "pat")
			assert.ErrorIs(t, err, ErrUserDisabled)
		})

		t.Run("ClaimWebhookDeliveries", func(t *testing.T) {
			require.NoError(t, r.PublishEvents(ctx))
			for _, want := range []int{2, 1, 0} {
				claimed, err := r.ClaimWebhookDeliveries(ctx, "hook", 2, leaseEnd)
				require.NoError(t, err)
				assert.Len(t, claimed, want, "of the user's creation and their two changes")
			}
		})

		t.Run("ClaimLogoutNotices", func(t *testing.T) {
			_, err := r.EndAccess(ctx, AccessScope{Tenant: "north"}, EndByOperator, AuditEvent{})
			require.NoError(t, err)
			r.run(`UPDATE logout_notices SET attempts = 1 WHERE session_id = 'session2'`)
			for _, want := range []int{2, 1, 0} {
				claimed, err := r.ClaimLogoutNotices(ctx, "app", 2, leaseEnd)
				require.NoError(t, err)
				assert.Len(t, claimed, want, "of one retry and two first attempts")
			}
		})

		t.Run("IsKeyRetired", func(t *testing.T) {
			require.NoError(t, r.CreateAPIKey(ctx, APIKey{ID: "spare", Hash: "spare's", Tenant: "north", Provider: "karmak"}, AuditEvent{}))
			isRetired := func() bool {
				retired, err := r.IsKeyRetired(ctx, "spare's")
				require.NoError(t, err)
				return retired
			}
			assert.False(t, isRetired())
			require.NoError(t, r.DeleteAPIKey(ctx, "north", "spare", AuditEvent{}))
			assert.True(t, isRetired())
		})
	})
}
