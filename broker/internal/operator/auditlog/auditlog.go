// Package auditlog reads the audit log, and puts its events into plain words. It checks no permission: the operations
// that call it do.
package auditlog

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/storage"
)

// Event is one line of the audit log.
type Event struct {
	ID            string    `json:"id"`
	Time          time.Time `json:"time"`
	Event         string    `json:"event"`
	Tenant        string    `json:"tenant"`
	RequestID     string    `json:"requestId"`
	Provider      string    `json:"provider,omitempty"`
	NamedProvider string    `doc:"The provider that the call named, if that was not its key's. userId is then that provider's." json:"namedProvider,omitempty"`
	Sub           string    `json:"sub,omitempty"`
	MergedInto    string    `doc:"Set if that sub has since been merged into another." json:"mergedInto,omitempty"`
	// CurrentSub is the user to whom the event leads today. It is empty if there is none.
	CurrentSub string `json:"-"`
	// Person is who the user was at the time.
	display.Person
	ClientID  string   `json:"clientId,omitempty"`
	SessionID string   `json:"sessionId,omitempty"`
	Actor     string   `json:"actor,omitempty"`
	IP        string   `json:"ip,omitempty"`
	Refused   bool     `json:"refused"`
	Reason    string   `json:"reason,omitempty"`
	Detail    string   `json:"detail,omitempty"`
	AMR       []string `doc:"How the person authenticated, as the partner gave it." json:"amr,omitempty"`
	// Summary says in plain words what happened. Advice, where there is any, says why and what to do.
	Summary string `json:"summary"`
	Advice  string `json:"advice,omitempty"`
}

// IsRefusal reports whether an event records that something was refused.
func IsRefusal(e storage.AuditEvent) bool { return slices.Contains(audit.Refusals(), e.Event) }

func eventView(e storage.AuditEvent, person display.Person) Event {
	refused := IsRefusal(e)
	// A refusal may name somebody who is no user. In any other event the stored email is a former one, which is
	// kept only so that erasure can find it.
	if refused {
		person.UserID, person.Email = cmp.Or(e.PartnerUserID, person.UserID), cmp.Or(e.Email, person.Email)
	}
	summary, advice := Explain(e)
	return Event{
		ID: e.ID, Time: display.Time(e.Time), Event: e.Event, Tenant: e.Tenant, RequestID: e.RequestID, Provider: e.Provider, NamedProvider: e.NamedProvider, Sub: e.UserID,
		Person: person, ClientID: e.ClientID, SessionID: e.SessionID, Actor: e.Actor, IP: e.IP,
		Refused: refused, Reason: e.Reason, Detail: e.Detail, AMR: e.AMR.Values(), Summary: summary, Advice: advice,
	}
}

// ByIdentities turns a filter on a user's sub into one filter for each of their identities that it admits.
func ByIdentities(base storage.AuditFilter, user storage.User) (filters []storage.AuditFilter) {
	for _, identity := range user.Identities() {
		if cmp.Or(base.Provider, identity.Provider) == identity.Provider {
			filter := base
			filter.UserID, filter.Tenant, filter.Provider, filter.PartnerUserID = "", user.Tenant, identity.Provider, identity.PartnerUserID
			filters = append(filters, filter)
		}
	}
	return filters
}

// TimeLimit converts Since or Until. A filter takes 0 for "no limit", so a time before 1970 becomes 1.
func TimeLimit(t time.Time) storage.Millis {
	if t.IsZero() {
		return 0
	}
	return max(storage.At(t), 1)
}

// Search returns the events that match any of the filters, newest first.
func Search(ctx context.Context, store *storage.Store, filters []storage.AuditFilter, request paging.Request) (paging.Page[Event], error) {
	page, err := SearchStored(ctx, store, filters, request)
	if err != nil {
		return paging.Page[Event]{}, err
	}
	views, err := Views(ctx, store, page.Items)
	return paging.Page[Event]{Items: views, NextCursor: page.NextCursor}, err
}

// Views turns stored events into what an operator sees. Each names its user as they were at the time.
func Views(ctx context.Context, store *storage.Store, events []storage.AuditEvent) ([]Event, error) {
	subs := paging.MapItems(events, func(e storage.AuditEvent) string { return e.UserID })
	// The present users are read first. A change in between then shows among the former ones.
	present, presentErr := store.UsersByID(ctx, subs)
	former, formerErr := store.Internal().UsersAsOf(ctx, paging.MapItems(events, func(e storage.AuditEvent) string { return e.ID }))
	survivors, survivorsErr := store.Internal().SurvivorsOf(ctx, subs)
	return paging.MapItems(events, func(e storage.AuditEvent) Event {
		user, exists := present[e.UserID]
		if then, hasChanged := former[e.ID]; hasChanged {
			user = then
		}
		view := eventView(e, display.PersonOf(user))
		view.MergedInto = survivors[e.UserID]
		if exists {
			view.CurrentSub = e.UserID
		} else {
			view.CurrentSub = view.MergedInto
		}
		return view
	}), cmp.Or(presentErr, formerErr, survivorsErr)
}

// SearchStored is Search for a caller that words the events itself.
func SearchStored(ctx context.Context, store *storage.Store, filters []storage.AuditFilter, request paging.Request) (paging.Page[storage.AuditEvent], error) {
	return paging.Fetch(request, func(e storage.AuditEvent) string { return e.ID }, func(page storage.Page) ([]storage.AuditEvent, error) {
		var events []storage.AuditEvent
		for _, filter := range filters {
			found, err := store.AuditEvents(ctx, filter, page)
			if err != nil {
				return nil, err
			}
			events = append(events, found...)
		}
		slices.SortFunc(events, func(a, b storage.AuditEvent) int { return strings.Compare(b.ID, a.ID) })
		return slices.Compact(events), nil
	})
}
