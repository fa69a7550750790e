package provision_test

import (
	"cmp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/gatewaytest"
	"github.com/bluetread/partnerauth/broker/internal/identity/apiauth"
	"github.com/bluetread/partnerauth/broker/internal/identity/directory"
	"github.com/bluetread/partnerauth/broker/internal/identity/provision"
	"github.com/bluetread/partnerauth/broker/internal/identity/signin"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/storage"
	"github.com/bluetread/partnerauth/storage/storagetest"
)

func TestMain(m *testing.M) { storagetest.Main(m) }

func must[T any](value T, err error) T { return gatewaytest.Must(value, err) }

func errOf[T any](_ T, err error) error { return err }

// rig has three callers: karmak in north, karmak in south, and acme in north.
type rig struct {
	*gatewaytest.Installation
	*provision.Service
	t                  *testing.T
	north, south, acme *apiauth.Caller
}

func eachRig(t *testing.T, test func(*testing.T, rig)) {
	gatewaytest.EachInstallation(t, func(t *testing.T, in *gatewaytest.Installation) {
		in.AddTenant("north")
		in.AddTenant("south")
		snapshot := must(directory.Load(t.Context(), in.Store, in.Secrets)).Last()
		caller := func(tenant, provider string) *apiauth.Caller {
			return &apiauth.Caller{Credential: storage.Credential{KeyID: in.AddKey(tenant, provider).ID}, Tenant: tenant, Provider: provider, Snapshot: snapshot}
		}
		test(t, rig{in, &provision.Service{Store: in.Store}, t, caller("north", "karmak"), caller("south", "karmak"), caller("north", "acme")})
	})
}

func of(userID string) signin.Person { return signin.Person{UserID: userID} }

// post does what a SCIM client's POST does.
func (r rig) post(caller *apiauth.Caller, userName, externalID string) (storage.User, error) {
	found, err := r.Adopt(r.t.Context(), caller, provision.NewAccount{UserName: userName, ExternalID: externalID, UserID: cmp.Or(externalID, userName)})
	if err != nil {
		return storage.User{}, err
	}
	return r.save(caller, found, userName, externalID)
}

func (r rig) save(caller *apiauth.Caller, found storage.SCIMUser, userName, externalID string) (storage.User, error) {
	account := found.Account
	account.UserName, account.ExternalID, account.Emails, account.Roles = userName, externalID, "[]", "[]"
	result, err := r.SaveAccount(r.t.Context(), caller, found, provision.Change{Active: new(true), Account: &account})
	return result.User, err
}

func (r rig) setActive(caller *apiauth.Caller, userID string, active bool) error {
	return errOf(r.FindAndUpdate(r.t.Context(), caller, provision.Change{Person: of(userID), Active: &active}))
}

func (r rig) isDisabled(sub string) bool {
	return must(r.Installation.Store.UserByID(r.t.Context(), sub)).DisabledBy != ""
}

func TestACallerReachesOnlyItsOwnUsersWhileItsKeyWorks(t *testing.T) {
	eachRig(t, func(t *testing.T, r rig) {
		ctx, pat := t.Context(), r.AddAccess("north", "pat", r.north.Credential)
		for _, stranger := range []*apiauth.Caller{r.south, r.acme} {
			assert.ErrorIs(t, r.setActive(stranger, "pat", false), storage.ErrNotFound)
			assert.NoError(t, r.SignOut(ctx, stranger, "pat"))
			assert.NoError(t, r.DisableKnownAs(ctx, stranger, "", "pat"))
		}
		assert.Equal(t, "issued active", r.StatusOf(pat))
		require.NoError(t, r.SignOut(ctx, r.north, "pat"))
		assert.Equal(t, "revoked ended", r.StatusOf(pat))

		user := must(r.Find(ctx, r.north, "pat"))
		must(r.Ops.RevokeKey(ctx, gatewaytest.Operator, r.north.Credential.KeyID, false))
		for _, err := range []error{
			errOf(r.Find(ctx, r.north, "nobody")), r.SignOut(ctx, r.north, "pat"), errOf(r.post(r.north, "new", "new")),
			errOf(r.Update(ctx, r.north, user, provision.Change{Person: of("pat"), Active: new(false)})),
		} {
			assert.ErrorIs(t, err, storage.ErrCredentialRevoked)
		}
	})
}

func TestAnUpdateChangesWhatItGivesAndAuditsWhatItReplaced(t *testing.T) {
	eachRig(t, func(t *testing.T, r rig) {
		ctx, pat := t.Context(), r.AddAccess("north", "pat", r.north.Credential)
		update := func(person signin.Person) provision.Result {
			return must(r.FindAndUpdate(ctx, r.north, provision.Change{Person: person}))
		}
		promoted := update(signin.Person{UserID: "pat", RoleKeys: []string{"16", "999"}})
		assert.Contains(t, promoted.Warning, "999")
		renamed := update(signin.Person{UserID: "pat", LastName: "Private"}).User
		assert.Equal(t, []any{"Pat", "Private", storage.List{"Admin"}}, []any{renamed.FirstName, renamed.LastName, renamed.Roles})
		event := must(r.Ops.Events(ctx, gatewaytest.Operator, ops.AuditQuery{Event: "user.updated"}, paging.Request{})).Items[0]
		assert.Equal(t, `lastName from "Example" to "Private"`, event.Detail)
		assert.Equal(t, storage.List{"User"}, update(signin.Person{UserID: "pat", RoleKeys: []string{}}).User.Roles)

		require.NoError(t, r.setActive(r.north, "pat", false))
		assert.Equal(t, "revoked ended", r.StatusOf(pat))
		require.NoError(t, r.setActive(r.north, "pat", true))
		must(r.Ops.DisableUser(ctx, gatewaytest.Operator, pat.Sub))
		assert.ErrorIs(t, r.setActive(r.north, "pat", true), storage.ErrDisabledByOperator)
	})
}

func TestANewAccountAdoptsAKnownPersonOnlyIfTheyHaveNoActiveOne(t *testing.T) {
	eachRig(t, func(t *testing.T, r rig) {
		pat := r.AddAccess("north", "417", r.north.Credential).Sub
		assert.Equal(t, pat, must(r.post(r.north, "pat", "417")).ID)
		assert.NotEqual(t, pat, must(r.post(r.south, "pat", "417")).ID)
		assert.Same(t, provision.ErrExternalIDTaken, errOf(r.post(r.north, "another", "417")))
		assert.Same(t, provision.ErrUserNameTaken, errOf(r.post(r.north, "PAT", "418")))

		require.NoError(t, r.setActive(r.north, "417", false))
		assert.Equal(t, pat, must(r.post(r.north, "pat", "417")).ID, "a rehire")
		assert.False(t, r.isDisabled(pat))
	})
}

func TestAChangedExternalIDIsFollowedOnlyBeforeAnybodyHasSignedInUnderIt(t *testing.T) {
	eachRig(t, func(t *testing.T, r rig) {
		sub := must(r.post(r.north, "pat", "typo")).ID
		must(r.post(r.north, "sam", "taken"))
		change := func(externalID string) (storage.User, error) {
			return r.save(r.north, must(r.FindAccount(t.Context(), r.north, sub)), "pat", externalID)
		}
		assert.Same(t, provision.ErrExternalIDFixed, errOf(change("taken")))
		assert.Equal(t, "417", must(change("417")).PartnerUserID)
		require.Equal(t, sub, r.AddAccess("north", "417", r.north.Credential).Sub)
		assert.Same(t, provision.ErrExternalIDFixed, errOf(change("418")))
	})
}

func TestAMergedUsersAccountIsFoundOnlyInItsTenantAndProvider(t *testing.T) {
	eachRig(t, func(t *testing.T, r rig) {
		ctx := t.Context()
		merged, survivor := must(r.post(r.north, "pat", "1")).ID, r.AddAccess("north", "2", r.north.Credential).Sub
		must(r.Installation.Store.MergeUsers(ctx, "north", merged, survivor, storage.AuditEvent{}))
		for _, id := range []string{merged, survivor} {
			found := must(r.FindAccount(ctx, r.north, id))
			assert.Equal(t, []string{survivor, merged}, []string{found.User.ID, found.Account.ID})
			for _, stranger := range []*apiauth.Caller{r.south, r.acme} {
				assert.ErrorIs(t, errOf(r.FindAccount(ctx, stranger, id)), storage.ErrNotFound)
			}
		}
	})
}

func TestADeactivationReachesEveryIDThatItMayMean(t *testing.T) {
	eachRig(t, func(t *testing.T, r rig) {
		sub := func(userID string) string { return r.AddAccess("north", userID, r.north.Credential).Sub }
		own, named, bystander := sub("own"), sub("named"), sub("bystander")
		require.NoError(t, r.DisableKnownAs(t.Context(), r.north, own, "", "unknown", "own", " named "))
		assert.Equal(t, []bool{false, true, false}, []bool{r.isDisabled(own), r.isDisabled(named), r.isDisabled(bystander)})
	})
}
