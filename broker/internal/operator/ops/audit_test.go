package ops_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/gatewaytest"
	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/storage"
)

func TestAnEventSaysWhoItsUserWasAtTheTime(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		pat, twin := w.AddAccess("north", "pat", storage.Credential{}).Sub, w.AddAccess("north", "twin", storage.Credential{}).Sub
		before := w.events(ops.AuditQuery{})
		must(w.UpdateUser(ctx, operator, pat, ops.UserSettings{Email: new("married@dealer.example"), FirstName: new("Pat"), LastName: new("Married")}))
		must(w.DisableUser(ctx, operator, pat))
		must(w.MergeUser(ctx, operator, twin, ops.Merge{Into: pat}))

		people := func(events []auditlog.Event) []string {
			return gatewaytest.Pluck(events, func(e auditlog.Event) string { return display.JSON(e.Person) })
		}
		after := w.events(ops.AuditQuery{})
		assert.Equal(t, people(before), people(after[len(after)-len(before):]), "the past stays as it was")
		assert.Equal(t, `email from "desk@dealer.example" to "married@dealer.example"; lastName from "Example" to "Married"`,
			w.events(ops.AuditQuery{Event: "user.updated"})[0].Detail, "each change is named once, and a field that stays is not")
		assert.Equal(t, "Pat Married", w.events(ops.AuditQuery{Event: "user.disabled"})[0].Name)
		ofTwin := w.events(ops.AuditQuery{Sub: twin})
		for _, e := range ofTwin {
			assert.Equal(t, []string{"twin", pat}, []string{e.UserID, e.MergedInto}, e.Event)
		}
		assert.Subset(t, w.events(ops.AuditQuery{Sub: pat}), ofTwin, "the survivor's history has the merged user's")

		lost := w.AddAccess("south", "lost", storage.Credential{}).Sub
		must(w.DisableUser(ctx, operator, lost))
		w.Exec(t, `DELETE FROM users WHERE tenant = 'south'`)
		assert.Equal(t, "lost", w.events(ops.AuditQuery{Event: "user.disabled"})[0].UserID, "even if their row is gone")

		require.NoError(t, w.EraseUser(ctx, operator, pat))
		for _, e := range slices.Concat(w.events(ops.AuditQuery{Sub: pat}), w.events(ops.AuditQuery{Sub: twin})) {
			assert.Zero(t, e.Person, e.Event)
		}
		assert.NotContains(t, w.Dump(t), "Married")
	})
}

func TestTheAuditFeedTakesTheFiltersOfAList(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		latest := must(w.AuditFeed(ctx, operator, ops.AuditQuery{}, paging.Request{Cursor: ops.LatestCursor})).NextCursor
		w.AddKey("south", "karmak")
		w.AddKey("north", "karmak")
		page := must(w.AuditFeed(ctx, operator, ops.AuditQuery{Tenant: "south"}, paging.Request{Cursor: latest}))
		assert.Equal(t, w.events(ops.AuditQuery{Tenant: "south", Event: "key.created"}), page.Items)
		assert.Empty(t, must(w.AuditFeed(ctx, operator, ops.AuditQuery{}, paging.Request{Cursor: page.NextCursor})).Items, "the cursor has passed the other event too")
		assert.Equal(t, []string{"cursor"}, gatewaytest.BadFields(t, errOf(w.AuditFeed(ctx, operator, ops.AuditQuery{}, paging.Request{Cursor: "soon"}))))
		assert.ErrorIs(t, errOf(w.AuditFeed(ctx, operator, ops.AuditQuery{}, paging.Request{Cursor: storage.NewID() + "000001"})), refusal.CursorGone)
	})
}
