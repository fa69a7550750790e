package ops_test

import (
	"iter"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/gatewaytest"
	operatorGroup "github.com/bluetread/partnerauth/broker/internal/operator"
	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
)

// An operation that is added later is held to be a change for full operators, until it is listed here.
func TestEveryOperationRefusesByDefault(t *testing.T) {
	reads := strings.Fields(`Clients Client Tenants Tenant Keys Key Partners Partner Providers Roles RoleTable Users User FindUser
		KeysIn AuditFeed BlockedIdentities Rehearse Sessions Session Links Link Events Diagnose Activity Totals SigningKeys Tokens Token
		Feed Webhooks Webhook WebhookAttempts TenantProviders MostUsedClient PartnerUsers PartnerCalls RecordUserExport RecordAuditExport`)
	withdrawals := strings.Fields("DisableUser DisableUsers SignOutUser RevokeSession RevokeLink RevokeKey")
	auditLog := strings.Fields("Events AuditFeed RecordAuditExport")
	ownData := strings.Fields("Tenants Tenant Keys Key KeysIn CreateKey RotateKey RevokeKey PartnerUsers PartnerCalls")

	// With no store, an operation that gets past its check panics.
	services := operatorGroup.New(ops.Options{})
	tried := 0
	for method, operation := range operationsOf(services) {
		signature := operation.Type()
		if signature.NumIn() < 2 || signature.In(1) != reflect.TypeFor[access.Actor]() {
			continue
		}
		refused := []access.Actor{{}, {Name: "cli:a name is no permission"}, {Kind: access.ProviderToken, Name: "with no provider"}}
		if !slices.Contains(reads, method.Name) {
			refused = append(refused, access.Actor{Kind: access.AdminToken, Name: "reader", ReadOnly: true}, access.Actor{Kind: access.PublicToken, Name: "reader", ReadOnly: true, Provider: "karmak"})
		}
		if !strings.HasPrefix(method.Name, "Partner") || !slices.Contains(ownData, method.Name) {
			refused = append(refused, access.Actor{Kind: access.PartnerCredential, Name: "key:k", Provider: "karmak", Tenant: "north"})
		}
		if !slices.Contains(ownData, method.Name) {
			refused = append(refused, access.Actor{Kind: access.ProviderToken, Name: "partner", Provider: "karmak"})
		}
		if !slices.Contains(reads, method.Name) && !slices.Contains(withdrawals, method.Name) {
			refused = append(refused, access.Actor{Kind: access.AdminToken, ReadOnly: true, Duty: access.Support})
		}
		if !slices.Contains(auditLog, method.Name) {
			refused = append(refused, access.Actor{Kind: access.AdminToken, ReadOnly: true, Duty: access.Audit})
		}
		for _, actor := range refused {
			args := []reflect.Value{reflect.ValueOf(ctx), reflect.ValueOf(actor)}
			for i := 2; i < signature.NumIn(); i++ {
				args = append(args, reflect.Zero(signature.In(i)))
			}
			results := operation.Call(args)
			err, _ := results[len(results)-1].Interface().(error)
			assert.ErrorIs(t, err, refusal.MissingScope, "%s as %+v", method.Name, actor)
		}
		tried++
	}
	assert.Greater(t, tried, 60)
}

func operationsOf(services operatorGroup.Services) iter.Seq2[reflect.Method, reflect.Value] {
	return func(yield func(reflect.Method, reflect.Value) bool) {
		for _, service := range reflect.ValueOf(services).Fields() {
			for method, operation := range service.Methods() {
				if !yield(method, operation) {
					return
				}
			}
		}
	}
}

func TestProviderSeesOnlyItsOwnKeysWhereItIsAdmitted(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		partner := access.Actor{Kind: access.ProviderToken, Name: "token:karmak", Provider: "karmak"}
		must(w.AdmitProvider(ctx, operator, "north", "Karmak"))
		must(w.AdmitProvider(ctx, operator, "north", "acme"))
		must(w.AdmitProvider(ctx, operator, "south", "acme"))
		own := must(w.CreateKey(ctx, partner, ops.NewKey{Tenant: "north"}))

		assert.Equal(t, []ops.Tenant{{Slug: "north", Name: "north"}}, must(w.Tenants(ctx, partner, ops.TenantQuery{}, firstPage)).Items)
		assert.Equal(t, ops.Tenant{Slug: "north", Name: "north"}, must(w.Tenant(ctx, partner, "north")))
		assert.ErrorIs(t, errOf(w.Tenant(ctx, partner, "south")), refusal.NotFound)
		assert.ErrorIs(t, errOf(w.Keys(ctx, partner, ops.KeyQuery{Tenant: "south"}, firstPage)), refusal.NotFound)
		assert.ErrorIs(t, errOf(w.CreateKey(ctx, partner, ops.NewKey{Tenant: "south"})), refusal.NotFound)
		assert.ErrorIs(t, errOf(w.CreateKey(ctx, partner, ops.NewKey{Tenant: "north", Provider: "acme"})), refusal.MissingScope)

		for _, foreign := range []ops.Key{w.AddKey("north", "acme"), w.AddKey("south", "karmak")} {
			for _, ref := range []string{foreign.ID, foreign.Key} {
				for _, err := range []error{
					errOf(w.Key(ctx, partner, ref)), errOf(w.RotateKey(ctx, partner, ref, ops.KeyRotation{})), errOf(w.RevokeKey(ctx, partner, ref, true)),
				} {
					require.ErrorIs(t, err, refusal.NotFound)
					assert.NotContains(t, err.Error(), foreign.Tenant)
					assert.NotContains(t, err.Error(), foreign.Key)
				}
			}
			assert.Equal(t, display.StatusActive, must(w.Key(ctx, operator, foreign.ID)).Status)
		}
		listed := must(w.Keys(ctx, partner, ops.KeyQuery{}, firstPage)).Items
		assert.Equal(t, []string{own.ID}, gatewaytest.Pluck(listed, func(k ops.Key) string { return k.ID }))
		assert.Empty(t, must(w.Keys(ctx, partner, ops.KeyQuery{Provider: "acme"}, firstPage)).Items)

		successor := must(w.RotateKey(ctx, partner, own.ID, ops.KeyRotation{}))
		assert.Equal(t, display.StatusRevoked, must(w.RevokeKey(ctx, partner, own.ID, false)).Status)
		assert.Len(t, w.events(ops.AuditQuery{Actor: "token:karmak"}), 3)

		must(w.UnadmitProvider(ctx, operator, "north", "karmak"))
		assert.ErrorIs(t, errOf(w.Key(ctx, partner, successor.ID)), refusal.NotFound)
	})
}
