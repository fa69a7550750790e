package selfservice

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/input"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
	"github.com/bluetread/partnerauth/storage"
)

// PartnerUser is a user as one of their providers knows them.
type PartnerUser struct {
	ID           string    `doc:"The gateway's id: the sub claim." json:"id"`
	UserID       string    `doc:"Your id for them." json:"userId"`
	Provider     string    `json:"provider"`
	Email        string    `json:"email"`
	FirstName    string    `json:"firstName"`
	LastName     string    `json:"lastName"`
	Roles        []string  `json:"roles"`
	Branches     []string  `json:"branches,omitempty"`
	Active       bool      `json:"active"`
	LastSignInAt time.Time `doc:"Absent if no sign-in is known." json:"lastSignInAt,omitzero"`
}

// PartnerUserQuery narrows a partner's list of users.
type PartnerUserQuery struct {
	Search string `json:"search,omitempty"`
}

// Fields implements input.Described.
func (PartnerUserQuery) Fields() []input.FieldGroup {
	return input.OneGroup(input.Filter("search", "", "User id or email", "Only those with exactly this userId, or with this email."))
}

// PartnerUsers lists the users whom the actor's provider knows in a tenant, in order of its ids for them.
func (s *Service) PartnerUsers(ctx context.Context, actor access.Actor, tenant string, query PartnerUserQuery, request paging.Request) (paging.Page[PartnerUser], error) {
	if err := s.mayReadAsPartner(ctx, actor, &tenant); err != nil {
		return paging.Page[PartnerUser]{}, err
	}
	var bad input.Faults
	search := bad.Optional("search", query.Search, field.UserID)
	if err := bad.Err(); err != nil {
		return paging.Page[PartnerUser]{}, err
	}
	page, err := paging.Fetch(request, func(i storage.OwnedIdentity) string { return i.PartnerUserID }, func(page storage.Page) ([]storage.OwnedIdentity, error) {
		if search == "" {
			return s.store.IdentitiesAt(ctx, tenant, actor.Provider, page)
		}
		return s.identitiesKnownAs(ctx, tenant, actor.Provider, search, page.After)
	})
	if err != nil {
		return paging.Page[PartnerUser]{}, err
	}
	subs := paging.MapItems(page.Items, func(i storage.OwnedIdentity) string { return i.UserID })
	users, usersErr := s.store.UsersByID(ctx, subs)
	facts, factsErr := s.store.AccessFactsOf(ctx, subs)
	// A user may have been erased since the first query.
	page.Items = slices.DeleteFunc(page.Items, func(i storage.OwnedIdentity) bool { return users[i.UserID].ID == "" })
	return paging.Map(page, func(identity storage.OwnedIdentity) PartnerUser {
		u := users[identity.UserID]
		view := PartnerUser{
			ID: u.ID, UserID: identity.PartnerUserID, Provider: actor.Provider, Email: u.Email, FirstName: u.FirstName, LastName: u.LastName,
			Roles: display.List(u.Roles), Branches: u.Branches, Active: u.DisabledBy == "",
		}
		// The time of a sign-in through another provider is not this one's to know.
		if !slices.ContainsFunc(u.Identities(), func(other storage.Identity) bool { return other.Provider != actor.Provider }) {
			view.LastSignInAt = display.Time(facts[u.ID].LastSignInAt)
		}
		return view
	}), cmp.Or(usersErr, factsErr)
}

// identitiesKnownAs returns, in order, a provider's identities that are a text, or whose user has it as their email.
// Another provider's id for a user finds nothing.
func (s *Service) identitiesKnownAs(ctx context.Context, tenant, provider, text, after string) ([]storage.OwnedIdentity, error) {
	users, err := s.store.UsersKnownAs(ctx, tenant, text, paging.MaxSize)
	var found []storage.OwnedIdentity
	for _, user := range users {
		for _, identity := range user.Identities() {
			matches := identity.PartnerUserID == text || strings.EqualFold(user.Email, text)
			if matches && identity.Provider == provider && identity.PartnerUserID > after {
				found = append(found, storage.OwnedIdentity{PartnerUserID: identity.PartnerUserID, UserID: user.ID})
			}
		}
	}
	slices.SortFunc(found, func(a, b storage.OwnedIdentity) int { return strings.Compare(a.PartnerUserID, b.PartnerUserID) })
	return found, err
}
