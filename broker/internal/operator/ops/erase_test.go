package ops_test

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/gatewaytest"
	"github.com/bluetread/partnerauth/broker/internal/operator/files"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/broker/internal/proptest"
	"github.com/bluetread/partnerauth/storage"
)

func TestErasureByEmailNamesTheUsersThatItLeaves(t *testing.T) {
	t.Parallel()
	gatewaytest.EachGateway(t, nil, func(t *testing.T, g *gatewaytest.Gateway) {
		s := g.NewSite(t, gatewaytest.SiteOptions{})
		session := s.SignIn("00417")
		s.Call(gatewaytest.LoginPath, gatewaytest.Object{"userData": gatewaytest.Object{"email": "pat@dealer.example"}}).Is(http.StatusBadRequest)
		must(g.Ops.UpdateUser(ctx, operator, session.Sub(), ops.UserSettings{Email: new("new@dealer.example")}))
		for _, email := range []string{"Pat@dealer.example", "new@dealer.example"} {
			_, err := g.Ops.ErasePerson(ctx, operator, s.Tenant, "karmak", email)
			require.ErrorIs(t, err, refusal.Conflict)
			assert.ErrorContains(t, err, "user erase --tenant "+s.Tenant+" --provider karmak 00417")
		}
		s.AssertLive(session)
	})
}

// Each round makes random calls about one person, some during their erasure, and then does what the erasure says is
// left to do. After that, no table may hold the person's id or any of their emails.
func TestNothingOfAnErasedPersonIsLeftInAnyTable(t *testing.T) {
	t.Parallel()
	gatewaytest.EachGateway(t, nil, func(t *testing.T, g *gatewaytest.Gateway) {
		for seed := range uint64(20) {
			random := proptest.Rand(seed)
			pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
			s := g.NewSite(t, gatewaytest.SiteOptions{})
			otherKey, _ := s.NewKey(gatewaytest.KeyOptions{Provider: "acme"})
			id := fmt.Sprint("person", seed, "x")
			body := func(userID, provider, email, name string) gatewaytest.Object {
				return gatewaytest.Object{"userId": userID, "provider": provider, "userData": gatewaytest.Object{
					"email": id + email + "@dealer.example", "firstName": name, "lastName": name,
				}}
			}
			randomCall := func() func() {
				key, path := pick(s.Key, s.Key, s.Key, otherKey), pick(gatewaytest.LoginPath, gatewaytest.UpdatePath, gatewaytest.LogoutPath)
				call := body(id, pick("karmak", "karmak", "Karmack", "not a name!"), pick("", ".newer", ".newest"), pick("", id))
				return func() { s.CallWith(key, path, call) }
			}
			if random.IntN(4) > 0 {
				s.Redeem(gatewaytest.LinkOf(s.Call(gatewaytest.LoginPath, body(id, "karmak", "", id))).Code)
			}
			s.Call(gatewaytest.LoginPath, body(id, "karmak", "", ""))
			s.Call(gatewaytest.LoginPath, body("", "karmak", "", ""))
			for range 6 {
				randomCall()()
			}

			var commands [][]string
			actor := operator
			actor.Warn = func(warning string) { commands = append(commands, eraseCommand.FindAllStringSubmatch(warning, -1)...) }
			erase := func(provider, userID string) {
				if _, err := g.Ops.ErasePerson(ctx, actor, s.Tenant, provider, userID); !errors.Is(err, refusal.NotFound) {
					assert.NoError(t, err)
				}
			}
			racing := []func(){randomCall(), randomCall(), randomCall(), func() { erase("karmak", id) }}
			gatewaytest.Together(len(racing), func(i int) bool { racing[i](); return true })
			// A call that came after the erasure is new data. The same command must reach it.
			erase("karmak", id)
			for i := 0; i < len(commands); i++ { //nolint:intrange // an erasure may name further commands
				erase(commands[i][1], commands[i][2])
			}
			for line := range strings.Lines(g.Dump(t)) {
				require.NotContains(t, line, id, "seed %d", seed)
			}
		}
	})
}

var eraseCommand = regexp.MustCompile(`user erase --tenant \S+ --provider (\S+) (\S+)`)

func TestARefusalThatIsWrittenAfterTheErasureHoldsNothing(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		sub := w.AddAccess("north", "leaver", storage.Credential{}).Sub
		require.NoError(t, w.EraseUser(ctx, operator, sub))
		late := storage.AuditEvent{Event: "login.refused", Tenant: "north", Provider: "karmak", UserID: sub, PartnerUserID: "leaver", Email: "leaver@dealer.example"}
		require.NoError(t, w.Store.Record(ctx, late))
		assert.NotContains(t, w.Dump(t), "leaver")

		// The last release wrote such events whole.
		w.Exec(t, `UPDATE audit_events SET partner_user_id = 'leaver', email = 'leaver@dealer.example' WHERE event = 'login.refused'`)
		must(w.ErasePerson(ctx, operator, "north", "karmak", "leaver"))
		assert.NotContains(t, w.Dump(t), "leaver")
	})
}

// Each round puts one person through random changes of identity, with refused calls under every id that they have had.
// Some of those ids were linked to a colleague by mistake. After the erasure, no table may hold any of them.
func TestErasureReachesEveryIdentityThatAPersonHasHad(t *testing.T) {
	t.Parallel()
	gatewaytest.EachGateway(t, nil, func(t *testing.T, g *gatewaytest.Gateway) {
		for seed := range uint64(12) {
			random := proptest.Rand(seed)
			sites := []*gatewaytest.Site{g.NewSite(t, gatewaytest.SiteOptions{}), g.NewSite(t, gatewaytest.SiteOptions{})}
			marker, home, count := fmt.Sprint("someone", seed, "x"), 0, 0
			type known struct {
				site   *gatewaytest.Site
				userID string
			}
			var ids []known
			newID := func() ops.TenantIdentity {
				count++
				ids = append(ids, known{sites[home], fmt.Sprint(marker, count)})
				return ops.TenantIdentity{Tenant: sites[home].Tenant, Identity: ops.Identity{Provider: "karmak", UserID: fmt.Sprint(marker, count)}}
			}
			refuseOne := func() {
				id := ids[random.IntN(len(ids))]
				id.site.Call(gatewaytest.LoginPath, gatewaytest.IdentityBody(id.userID, gatewaytest.Object{"userData": gatewaytest.Object{"email": marker + "@dealer.example"}}))
			}
			remap := func(from ops.TenantIdentity, columns, values string) {
				file := "tenant,provider,userId," + columns + "\n" + from.Tenant + ",karmak," + from.UserID + "," + values
				must(files.RemapUsers(ctx, g.Ops, operator, files.File{Content: strings.NewReader(file)}, files.RemapOptions{Again: true}))
			}
			sub := sites[home].SignIn(newID().UserID).Sub()
			for range 5 {
				user := must(g.Ops.User(ctx, operator, sub))
				first := ops.TenantIdentity{Tenant: user.Tenant, Identity: ops.Identity{Provider: "karmak", UserID: user.UserID}}
				switch random.IntN(6) {
				case 0:
					must(g.Ops.LinkIdentity(ctx, operator, sub, newID()))
				case 1:
					_, _ = g.Ops.UnlinkIdentity(ctx, operator, first) // It is refused for the last one.
				case 2:
					must(g.Ops.MergeUser(ctx, operator, sites[home].SignIn(newID().UserID).Sub(), ops.Merge{Into: sub}))
				case 3:
					remap(first, "newUserId", newID().UserID)
				case 4:
					if len(user.Identities) == 0 {
						home = 1 - home
						remap(first, "newTenant", sites[home].Tenant)
					}
				case 5:
					mistaken := newID()
					must(g.Ops.LinkIdentity(ctx, operator, sites[home].SignIn("colleague").Sub(), mistaken))
					refuseOne()
					must(g.Ops.UnlinkIdentity(ctx, operator, mistaken))
					must(g.Ops.LinkIdentity(ctx, operator, sub, mistaken))
				}
				refuseOne()
				refuseOne()
			}
			require.NoError(t, g.Ops.EraseUser(ctx, operator, sub))
			for line := range strings.Lines(g.Dump(t)) {
				require.NotContains(t, line, marker, "seed %d", seed)
			}
			_, err := g.Ops.Feed(ctx, operator, paging.Request{Limit: paging.MaxSize})
			require.NoError(t, err, "the colleague's events can still be read")
		}
	})
}

func TestAnIDIsNotReportedAsErasedBecauseALongerSlugHadIt(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		w.AddTenant("north-east")
		mistaken := ops.TenantIdentity{Tenant: "north-east", Identity: ops.Identity{Provider: "karmak", UserID: "mistaken"}}
		must(w.LinkIdentity(ctx, operator, w.AddAccess("north-east", "pat", storage.Credential{}).Sub, mistaken))
		must(w.UnlinkIdentity(ctx, operator, mistaken))

		require.ErrorIs(t, w.Store.EraseRefused(ctx, "north", "karmak", "mistaken", storage.AuditEvent{}), storage.ErrNotFound)
		require.NoError(t, w.Store.EraseRefused(ctx, "north-east", "karmak", "mistaken", storage.AuditEvent{}))
		assert.NotContains(t, w.Dump(t), "mistaken")
	})
}
