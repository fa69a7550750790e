package selfservice

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/input"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/storage"
)

// Call is one thing that came of a partner's call: its answer, or a later step of the link that it got.
type Call struct {
	Time      time.Time `json:"time"`
	Event     string    `doc:"Such as link.issued, link.opened, code.redeemed or login.refused." json:"event"`
	RequestID string    `doc:"A browser's steps have request ids of their own." json:"requestId"`
	Tenant    string    `json:"tenant"`
	UserID    string    `doc:"Your id for the person, if the call got far enough to name them." json:"userId,omitempty"`
	KeyID     string    `doc:"The API key that the call came with." json:"keyId,omitempty"`
	KeyHint   string    `doc:"The last four characters of that key." json:"keyHint,omitempty"`
	Refused   bool      `json:"refused"`
	Reason    string    `doc:"For a refusal, the code of its error." json:"reason,omitempty"`
	Summary   string    `doc:"What happened, in plain words." json:"summary"`
	Detail    string    `doc:"What the call's answer said." json:"detail,omitempty"`
	Advice    string    `doc:"What you can do about it." json:"advice,omitempty"`
}

// CallQuery narrows a partner's calls by each field that is set.
type CallQuery struct {
	RequestID string `json:"requestId,omitempty"`
	UserID    string `json:"userId,omitempty"`
}

// Fields implements input.Described.
func (CallQuery) Fields() []input.FieldGroup {
	return input.OneGroup(
		input.Filter("requestId", "", "Request id", "The X-Request-Id of a call, or the id on an error page. It also gives the other steps of the same link."),
		input.Filter("userId", "", "User id", "Your id for a person. It also finds somebody who was only ever refused, and later calls that were refused for their key."),
	)
}

// PartnerCalls lists what became of the calls of the actor's provider in a tenant, newest first. It leaves out whatever
// operators and other providers did. A request id or a user id needs no tenant: it is then looked for in all that the
// actor can see.
func (s *Service) PartnerCalls(ctx context.Context, actor access.Actor, tenant string, query CallQuery, request paging.Request) (paging.Page[Call], error) {
	query.RequestID = strings.ToLower(strings.TrimSpace(query.RequestID))
	tenants := []string{tenant}
	if tenant == "" && query != (CallQuery{}) && actor.May(access.ReadOwn) == nil && actor.Provider != "" {
		found, err := s.tenantsNaming(ctx, actor, query)
		if err != nil {
			return paging.Page[Call]{}, err
		}
		tenants = found
	}
	var filters []storage.AuditFilter
	for _, tenant := range tenants {
		own, err := s.ownCalls(ctx, actor, tenant)
		if err != nil {
			return paging.Page[Call]{}, err
		}
		inTenant, err := s.callFilters(ctx, own, query)
		if err != nil {
			return paging.Page[Call]{}, err
		}
		filters = append(filters, inTenant...)
	}
	page, err := auditlog.SearchStored(ctx, s.store, filters, request)
	if err != nil {
		return paging.Page[Call]{}, err
	}
	users, err := s.store.UsersByID(ctx, paging.MapItems(page.Items, func(e storage.AuditEvent) string { return e.UserID }))
	calls := paging.Map(page, func(e storage.AuditEvent) Call { return callView(e, users[e.UserID]) })
	return calls, cmp.Or(err, s.addKeyHints(ctx, calls.Items))
}

// ownCalls checks the permission, and returns the filter for all of a provider's calls in a tenant.
func (s *Service) ownCalls(ctx context.Context, actor access.Actor, tenant string) (storage.AuditFilter, error) {
	if err := s.mayReadAsPartner(ctx, actor, &tenant); err != nil {
		return storage.AuditFilter{}, err
	}
	return storage.AuditFilter{Tenant: tenant, CalledBy: actor.Provider}, nil
}

// maxTenantsOfAnID bounds the search for a user id without a tenant. Many dealerships may each have a user 1.
const maxTenantsOfAnID = 20

// tenantsNaming returns the tenants that the actor can see, and in which its provider has used a request id or a user id.
func (s *Service) tenantsNaming(ctx context.Context, actor access.Actor, query CallQuery) (visible []string, err error) {
	userID, _ := field.UserID(query.UserID)
	named := storage.AuditFilter{RequestID: query.RequestID, CalledBy: actor.Provider}
	var users []storage.User
	if query.RequestID == "" && userID != "" {
		named.PartnerUserID = userID
		users, err = s.store.UsersKnownAs(ctx, "", userID, paging.MaxSize)
	} else if len(query.RequestID) != storage.IDLength {
		return nil, nil
	}
	events, eventsErr := s.store.AuditEvents(ctx, named, storage.Page{Limit: paging.DefaultSize})
	if err := cmp.Or(err, eventsErr); err != nil {
		return nil, err
	}
	tenants := map[string]bool{}
	for _, event := range events {
		tenants[event.Tenant] = event.Tenant != ""
	}
	for _, user := range users {
		tenants[user.Tenant] = tenants[user.Tenant] || user.HasIdentity(storage.Identity{Provider: actor.Provider, PartnerUserID: userID})
	}
	for tenant, namesIt := range tenants {
		if !namesIt {
			continue
		}
		if err := s.mayReadAsPartner(ctx, actor, &tenant); err == nil {
			visible = append(visible, tenant)
		} else if !errors.Is(err, refusal.NotFound) {
			return nil, err
		}
		if len(visible) > maxTenantsOfAnID {
			return nil, input.Invalid("tenant", errors.New("is needed for this user id, since many of your dealerships use it"))
		}
	}
	if len(visible) == 0 && query.RequestID == "" {
		return s.onlyTenant(ctx, actor)
	}
	return visible, nil
}

// onlyTenant returns a provider's tenant if it has just one. Somebody who is new there is named by no event as long as
// the calls for them are refused for their key.
func (s *Service) onlyTenant(ctx context.Context, actor access.Actor) ([]string, error) {
	tenants, err := s.store.Tenants(ctx, storage.TenantFilter{Admitting: actor.Provider}, storage.Page{Limit: 2})
	if err != nil || len(tenants) != 1 {
		return nil, err
	}
	return []string{tenants[0].Slug}, nil
}

// refusedForTheirKey returns the filters for the calls that were refused before their body was read, since the latest
// event of a person. Such a call names nobody, but is most likely why that person is locked out.
func (s *Service) refusedForTheirKey(ctx context.Context, own storage.AuditFilter, ofPerson []storage.AuditFilter) (filters []storage.AuditFilter, err error) {
	latest, err := auditlog.SearchStored(ctx, s.store, ofPerson, paging.Request{Limit: 1})
	if len(latest.Items) > 0 {
		own.Since = latest.Items[0].Time
	}
	for _, reason := range refusalsOfKeys {
		own.Event, own.Reason = audit.LoginRefused, reason
		filters = append(filters, own)
	}
	return filters, err
}

var refusalsOfKeys = []string{refusal.KeyRevoked.Code, refusal.KeyExpired.Code, refusal.AddressNotAllowed.Code}

func (s *Service) addKeyHints(ctx context.Context, calls []Call) error {
	var ids storage.List
	for _, call := range calls {
		ids = append(ids, call.KeyID)
	}
	hints, err := s.store.Internal().KeyHints(ctx, ids)
	for i := range calls {
		calls[i].KeyHint = hints[calls[i].KeyID]
	}
	return err
}

// callFilters returns the filters whose union answers a query. Each of them includes own.
func (s *Service) callFilters(ctx context.Context, own storage.AuditFilter, query CallQuery) ([]storage.AuditFilter, error) {
	var bad input.Faults
	userID := bad.Optional("userId", query.UserID, field.UserID)
	if query.RequestID != "" && userID != "" {
		bad.Add("userId", errors.New("cannot be given beside requestId"))
	}
	if err := bad.Err(); err != nil {
		return nil, err
	}
	named, related := own, own
	switch {
	case query.RequestID != "" && len(query.RequestID) != storage.IDLength:
		return nil, nil // A shorter text would match every request whose id begins with it.
	case query.RequestID != "":
		named.RequestID = query.RequestID
		events, err := s.store.AuditEvents(ctx, named, storage.Page{Limit: 1})
		if err != nil || len(events) == 0 || events[0].LinkID == "" {
			return []storage.AuditFilter{named}, err
		}
		related.UserID, related.LinkID = events[0].UserID, events[0].LinkID
	case userID != "":
		named.PartnerUserID = userID
		user, err := s.store.FindUser(ctx, own.Tenant, own.CalledBy, userID)
		ofPerson := []storage.AuditFilter{named}
		if err == nil {
			related.UserID = user.ID
			ofPerson = append(ofPerson, related)
		} else if !errors.Is(err, storage.ErrNotFound) {
			return nil, err
		}
		unnamed, err := s.refusedForTheirKey(ctx, own, ofPerson)
		return append(ofPerson, unnamed...), err
	default:
		return []storage.AuditFilter{own}, nil
	}
	return []storage.AuditFilter{named, related}, nil
}

func callView(e storage.AuditEvent, user storage.User) Call {
	call := Call{Time: display.Time(e.Time), Event: e.Event, RequestID: e.RequestID, Tenant: e.Tenant, UserID: e.PartnerUserID}
	if identity, known := user.IdentityAt(e.Provider); known && e.NamedProvider == "" && user.Tenant == e.Tenant {
		call.UserID = cmp.Or(call.UserID, identity.PartnerUserID)
	}
	if id, byKey := strings.CutPrefix(e.Actor, "key:"); byKey {
		call.KeyID = id
	}
	call.Summary, call.Advice = callSummaries[e.Event], adviceOnSteps[e.Event]
	if e.Event == audit.CodeRedeemed && e.Reason == storage.CodeAuthorize {
		call.Summary = "BScheduler got tokens for the person, who was signed in already."
	}
	if reason, refused := refusal.ByCode(e.Reason); refused {
		call.Refused, call.Reason = true, reason.Code
		call.Summary += " " + auditlog.TitleAtTheTime(reason)
		call.Advice = AdviceForPartner(reason)
		// A key that was revoked a moment ago is noticed only at the write, and that refusal does name the person.
		if slices.Contains(refusalsOfKeys, reason.Code) && call.UserID == "" {
			call.Summary += " The call's body was not read, so whom it was for is not known."
		}
	}
	// A detail may hold a note for operators. These are only what the partner's own server was told.
	if e.Event == audit.LinkIssued || (e.Actor != "" && slices.Contains(refusalsWithDetail, e.Reason)) {
		call.Detail = e.Detail
	}
	return call
}
