package files

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"strconv"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/operator/sheet"
	"github.com/bluetread/partnerauth/storage"
)

// ExportUsers writes the users of a query as a file that ImportUsers reads. Only a file of all tenants has the column
// tenant, so that one tenant's file can be imported under another slug. If it refuses, it writes nothing.
func ExportUsers(ctx context.Context, service *ops.Service, actor access.Actor, query ops.UserQuery, to io.Writer) error {
	// A query that is refused is no export, so it is tried before the export is recorded.
	if _, err := service.Users(ctx, actor.Quiet(), query, paging.Request{Limit: 1}); err != nil {
		return err
	}
	if err := service.RecordUserExport(ctx, actor, query); err != nil {
		return err
	}
	exported := 0
	var blocked map[string][]storage.TenantIdentity // of the page that is being written
	users := paging.All(func(request paging.Request) (paging.Page[ops.User], error) {
		page, err := service.Users(ctx, actor, query, request)
		if err == nil {
			blocked, err = service.BlockedIdentities(ctx, actor, paging.MapItems(page.Items, func(u ops.User) string { return u.ID }))
		}
		exported += len(page.Items)
		actor.ReportProgress("Exporting", exported, 0)
		return page, err
	})
	header := []string{"userId", "email", "firstName", "lastName", "roles", "id", "active", "disabledBy", "provider", "branches", "identities", "lastSignInAt"}
	if query.Tenant == "" {
		header = append(header, "tenant")
	}
	return sheet.Write(to, header, users, func(u ops.User) []string { return userCells(u, blocked[u.ID])[:len(header)] })
}

func userCells(u ops.User, blocked []storage.TenantIdentity) []string {
	// A file can say only that the row's own provider disabled the user. That provider must not be able to undo
	// what another has done, so the user is then written as disabled by the operator.
	if u.DisabledByOtherProvider {
		u.DisabledBy = storage.DisabledByOperator
	}
	var others []identityEntry
	for _, identity := range u.Identities[min(1, len(u.Identities)):] {
		others = append(others, identityEntry{Identity: storage.Identity{Provider: identity.Provider, PartnerUserID: identity.UserID}})
	}
	// Left out, a leaver's former id would sign in as a new user wherever the file is imported.
	for _, identity := range blocked {
		entry := identityEntry{Identity: identity.Identity, Blocked: true}
		if identity.Tenant != u.Tenant {
			entry.Tenant = identity.Tenant
		}
		others = append(others, entry)
	}
	var linked []byte
	if len(others) > 0 {
		linked, _ = json.Marshal(others) // Strings always encode.
	}
	var lastSignIn string
	if !u.LastSignInAt.IsZero() {
		lastSignIn = u.LastSignInAt.Format(time.RFC3339)
	}
	cells := []string{
		u.UserID, cmp.Or(u.Email, meantEmpty), cmp.Or(u.FirstName, meantEmpty), cmp.Or(u.LastName, meantEmpty), listCell(u.Roles), u.ID,
		strconv.FormatBool(u.Active), u.DisabledBy, u.Provider, listCell(u.Branches), string(linked), lastSignIn, u.Tenant,
	}
	for i, cell := range cells {
		cells[i] = markedAsMeant(cell)
	}
	return cells
}
