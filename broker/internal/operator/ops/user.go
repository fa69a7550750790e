package ops

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/input"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/storage"
)

// User is a person. ID is the sub claim, and UserID the partner's own id for them.
type User struct {
	ID        string   `json:"id"`
	UserID    string   `json:"userId"`
	Provider  string   `json:"provider"`
	Email     string   `json:"email"`
	FirstName string   `json:"firstName"`
	LastName  string   `json:"lastName"`
	Roles     []string `json:"roles"`
	Branches  []string `json:"branches,omitempty"`
	Active    bool     `json:"active"`
	// DisabledBy is "partner" or "operator".
	DisabledBy string    `json:"disabledBy,omitempty"`
	Tenant     string    `json:"tenant"`
	CreatedAt  time.Time `json:"createdAt"`
	UpdatedAt  time.Time `json:"updatedAt"`
	// LastSignInAt and PartnerRoles are never in an event, since a sign-in makes none.
	LastSignInAt time.Time `doc:"When they last completed a sign-in. Absent if none is known." json:"lastSignInAt,omitzero"`
	PartnerRoles []string  `doc:"The roles that their latest sign-in's contact types would give, if those differ from roles." json:"partnerRoles,omitempty"`
	// DisabledByOtherProvider says that a provider other than the first identity's keeps the user disabled.
	DisabledByOtherProvider bool `json:"-"`
	// SCIM is given for a single user whom the partner provisions, and never in a list or an event.
	SCIM *SCIMAccount `json:"scim,omitempty"`
	// Identities is set only for a user who has several.
	Identities []Identity `doc:"All of the user's identities, the first one first, if there are several." json:"identities,omitempty"`
	MergedInto string     `doc:"Only in the last event of a user who was merged: the sub of the survivor." json:"mergedInto,omitempty"`
	// These are given for a single user, and never in a list or an event.
	DisabledByProviders []string         `doc:"The providers that keep the user disabled." json:"disabledByProviders,omitempty"`
	BlockedIdentities   []TenantIdentity `doc:"Former identities that are refused while the user is disabled." json:"blockedIdentities,omitempty"`
	MergedSubs          []string         `doc:"The subs that were merged into this user." json:"mergedSubs,omitempty"`
	Version             int64            `doc:"Rises with each change, as in the user's events." json:"version"`
}

// SCIMAccount is how the partner's SCIM client knows a user.
type SCIMAccount struct {
	UserName   string `json:"userName"`
	ExternalID string `json:"externalId,omitempty"`
	Deleted    bool   `json:"deleted,omitempty"`
}

// withDetails adds what is shown only of a single user. It passes on the error of finding them.
func (s *Service) withDetails(ctx context.Context, user storage.User, err error) (User, error) {
	if err != nil {
		return User{}, err
	}
	accounts, accountsErr := s.store.SCIMAccountsOf(ctx, user.ID)
	blocked, blockedErr := s.store.BlockedIdentities(ctx, user.ID)
	merged, mergedErr := s.store.MergedUserIDs(ctx, user.ID)
	view, err := s.viewWithAccessFacts(ctx, user)
	if err != nil {
		return User{}, err
	}
	view.DisabledByProviders, view.MergedSubs = user.DisabledByProviders(), merged
	for _, identity := range blocked {
		view.BlockedIdentities = append(view.BlockedIdentities, TenantIdentity{identity.Tenant, Identity{identity.Provider, identity.PartnerUserID}})
	}
	for _, identity := range user.Identities() {
		if at := accounts[identity.Provider]; len(at) > 0 {
			view.SCIM = &SCIMAccount{UserName: at[0].UserName, ExternalID: at[0].ExternalID, Deleted: at[0].DeletedAt != 0}
			break
		}
	}
	return view, cmp.Or(accountsErr, blockedErr, mergedErr)
}

func userView(u storage.User) User {
	return User{
		ID: u.ID, UserID: u.PartnerUserID, Provider: u.Provider, Email: u.Email, FirstName: u.FirstName, LastName: u.LastName,
		Roles: display.List(u.Roles), Branches: u.Branches, Active: u.DisabledBy == "", DisabledBy: u.DisabledBy, Tenant: u.Tenant,
		CreatedAt: display.Time(u.CreatedAt), UpdatedAt: display.Time(u.UpdatedAt), Version: u.Version,
		Identities: identitiesView(u), MergedInto: u.MergedInto, DisabledByOtherProvider: len(u.DisablingProviders) > 0,
	}
}

// UserQuery narrows a list of users by each field that is set.
type UserQuery struct {
	Tenant   string `json:"tenant,omitempty"`
	Provider string `json:"provider,omitempty"`
	// Search is a sub, also one that was merged away, or words that each begin the user's id, their email or a word of their name.
	Search string `json:"search,omitempty"`
	Active *bool  `json:"active,omitempty"`
	Role   string `json:"role,omitempty"`
	// IdleFor is a duration, as in "90d".
	IdleFor   string `json:"idleFor,omitempty"`
	RoleDrift bool   `json:"roleDrift,omitempty"`
}

// Users lists users by tenant, provider and the partner's id or, in a search, by what matched.
func (s *Service) Users(ctx context.Context, actor access.Actor, query UserQuery, request paging.Request) (paging.Page[User], error) {
	if err := actor.MayList(ctx, s.store, access.ReadAll, &query.Tenant); err != nil {
		return paging.Page[User]{}, err
	}
	page, err := s.storedUsers(ctx, query, request)
	if err != nil {
		return paging.Page[User]{}, err
	}
	users := paging.Map(page, userView)
	return users, s.addAccessFacts(ctx, users.Items)
}

func (s *Service) storedUsers(ctx context.Context, query UserQuery, request paging.Request) (paging.Page[storage.User], error) {
	filter := storage.UserFilter{Tenant: query.Tenant, Provider: input.ProviderName(query.Provider), Active: query.Active, Search: query.Search}
	if id, err := field.UserID(query.Search); err == nil {
		filter.Search = id
	}
	if err := s.addAccessFilters(ctx, query, &filter); err != nil {
		return paging.Page[storage.User]{}, err
	}
	return paging.Fetch(request, userCursor, func(page storage.Page) ([]storage.User, error) {
		after, err := userOfCursor(page.After)
		if err != nil {
			return nil, err
		}
		users, err := s.store.Users(ctx, filter, after, page.Limit)
		if err == nil && len(users) == 0 && page.After == "" && query.Search != "" {
			return s.searchBySub(ctx, filter, strings.TrimSpace(query.Search))
		}
		return users, err
	})
}

func (s *Service) searchBySub(ctx context.Context, filter storage.UserFilter, sub string) ([]storage.User, error) {
	user, err := s.store.Internal().UserOrSurvivor(ctx, sub)
	_, atProvider := user.IdentityAt(cmp.Or(filter.Provider, user.Provider))
	switch {
	case errors.Is(err, storage.ErrNotFound):
		return nil, nil
	case err != nil:
		return nil, err
	case cmp.Or(filter.Tenant, user.Tenant) != user.Tenant, !atProvider,
		filter.Active != nil && *filter.Active != (user.DisabledBy == ""):
		return nil, nil
	}
	if passes, err := s.passesAccessFilters(ctx, user, filter); err != nil || !passes {
		return nil, err
	}
	return []storage.User{user}, nil
}

// userCursor holds every value that a list can be ordered by. With only the id, the next page could not be found
// once that user was erased.
func userCursor(u storage.User) string {
	idleSince := strconv.FormatInt(int64(cmp.Or(u.RecordedSignInAt, u.CreatedAt)), 10)
	return display.JSON([8]string{u.ID, u.Tenant, u.Provider, u.PartnerUserID, u.Email, u.FirstName, u.LastName, idleSince})
}

func userOfCursor(cursor string) (storage.User, error) {
	var f [8]string
	if cursor != "" && json.Unmarshal([]byte(cursor), &f) != nil {
		return storage.User{}, input.Invalid("cursor", paging.ErrBadCursor)
	}
	idleSince, _ := strconv.ParseInt(f[7], 10, 64) // A cursor of the last release lacks it.
	return storage.User{
		ID: f[0], Tenant: f[1], Provider: f[2], PartnerUserID: f[3], Email: f[4], FirstName: f[5], LastName: f[6], RecordedSignInAt: storage.Millis(idleSince),
	}, nil
}

func (s *Service) findUser(ctx context.Context, actor access.Actor, needed access.Permission, id string) (storage.User, error) {
	if err := actor.May(needed); err != nil {
		return storage.User{}, err
	}
	user, err := s.store.UserByID(ctx, id)
	if errors.Is(err, storage.ErrNotFound) {
		return user, s.noSuchUser(ctx, id)
	}
	return user, err
}

// User returns the user with a sub.
func (s *Service) User(ctx context.Context, actor access.Actor, id string) (User, error) {
	user, err := s.findUser(ctx, actor, access.ReadAll, id)
	return s.withDetails(ctx, user, err)
}

// FindUser returns the user whom a provider knows by userID in a tenant.
func (s *Service) FindUser(ctx context.Context, actor access.Actor, tenant, provider, userID string) (User, error) {
	if err := actor.MayInTenant(ctx, s.store, access.ReadAll, &tenant); err != nil {
		return User{}, err
	}
	var bad input.Faults
	provider, userID = bad.Required("provider", provider, field.Provider), bad.Required("userId", userID, field.UserID)
	if err := bad.Err(); err != nil {
		return User{}, err
	}
	user, err := s.store.FindUser(ctx, tenant, provider, userID)
	if errors.Is(err, storage.ErrNotFound) {
		return User{}, refusal.NotFound.Because("There is no user %q of provider %q in tenant %q.", userID, provider, tenant)
	}
	return s.withDetails(ctx, user, err)
}

// UserSettings are what an operator can change of a user's profile.
type UserSettings struct {
	Email     *string  `json:"email,omitempty"`
	FirstName *string  `json:"firstName,omitempty"`
	LastName  *string  `json:"lastName,omitempty"`
	Roles     []string `json:"roles,omitzero"`
	Branches  []string `json:"branches,omitzero"`
}

// update checks the settings.
func (in UserSettings) update(knownRole field.Rule) (update storage.UserUpdate, err error) {
	var bad input.Faults
	change := func(name string, given *string, check field.Rule) string {
		if given == nil {
			return ""
		}
		return bad.Required(name, *given, check)
	}
	update.Email = change("email", in.Email, field.Email)
	update.FirstName = change("firstName", in.FirstName, field.Text)
	update.LastName = change("lastName", in.LastName, field.Text)
	if in.Roles != nil {
		bad.SetList(&update.Roles, "roles", in.Roles, knownRole)
		bad.Need("roles", len(update.Roles) > 0)
		slices.Sort(update.Roles)
	}
	if in.Branches != nil {
		bad.SetList(&update.Branches, "branches", in.Branches, field.Text)
		update.Branches, err = field.Branches(update.Branches)
		bad.Add("branches", err)
	}
	return update, bad.Err()
}

func userEvent(a access.Actor, name string, user storage.User, detail string) storage.AuditEvent {
	return a.Event(name, storage.AuditEvent{Tenant: user.Tenant, Provider: user.Provider, UserID: user.ID, Detail: detail})
}

// UpdateUser changes the fields that are given. Tokens follow from their next refresh.
func (s *Service) UpdateUser(ctx context.Context, actor access.Actor, id string, in UserSettings) (User, error) {
	if err := actor.May(access.ChangeAll); err != nil {
		return User{}, err
	}
	known, err := s.roleRule(ctx)
	if err != nil {
		return User{}, err
	}
	update, err := in.update(known)
	if err != nil {
		return User{}, err
	}
	return s.changeUser(ctx, actor, access.ChangeAll, id, update, audit.UserUpdated)
}

// DisableUser ends a user's links and sessions, and keeps them out until an operator enables them.
func (s *Service) DisableUser(ctx context.Context, actor access.Actor, id string) (User, error) {
	return s.changeUser(ctx, actor, access.Withdraw, id, storage.UserUpdate{Active: new(false)}, audit.UserDisabled)
}

// DisableUsers is DisableUser for several, such as one person's users in many tenants. It disables nobody if a sub is
// unknown, since the list is then probably not the one that was meant.
func (s *Service) DisableUsers(ctx context.Context, actor access.Actor, subs []string) ([]User, error) {
	if err := actor.May(access.Withdraw); err != nil {
		return nil, err
	}
	var bad input.Faults
	var checked storage.List
	bad.SetList(&checked, "sub", subs, field.Text)
	bad.Need("sub", len(checked) > 0)
	if len(checked) > paging.MaxSize {
		bad.Add("sub", fmt.Errorf("must name at most %d users", paging.MaxSize))
	}
	if err := bad.Err(); err != nil {
		return nil, err
	}
	for _, sub := range checked {
		if _, err := s.findUser(ctx, actor, access.Withdraw, sub); errors.Is(err, refusal.NotFound) {
			return nil, refusal.NotFound.Because("Nobody was disabled. %v", err)
		} else if err != nil {
			return nil, err
		}
	}
	var users []User
	for _, sub := range checked {
		user, err := s.DisableUser(ctx, actor, sub)
		if err != nil {
			actor.Warnf("Only the first %d of the %d users were disabled. It is safe to repeat this for all.", len(users), len(checked))
			return nil, err
		}
		users = append(users, user)
	}
	return users, nil
}

// EnableUser lets a user sign in again, whoever disabled them.
func (s *Service) EnableUser(ctx context.Context, actor access.Actor, id string) (User, error) {
	return s.changeUser(ctx, actor, access.ChangeAll, id, storage.UserUpdate{Active: new(true)}, audit.UserEnabled)
}

func (s *Service) changeUser(ctx context.Context, actor access.Actor, needed access.Permission, id string, update storage.UserUpdate, event string) (User, error) {
	user, err := s.findUser(ctx, actor, needed, id)
	if err != nil {
		return User{}, err
	}
	update.Tenant, update.UserID, update.By = user.Tenant, user.ID, storage.DisabledByOperator
	update.Event = userEvent(actor, event, user, audit.AccessChanges(&user, &update))
	user, err = s.store.UpdateUser(ctx, update)
	if err != nil {
		return User{}, refusal.OrNoSuch(err, "user", id)
	}
	return s.viewWithAccessFacts(ctx, user)
}

// SignOutUser ends a user's links and sessions. They can sign in again.
func (s *Service) SignOutUser(ctx context.Context, actor access.Actor, id string) (Ended, error) {
	user, err := s.findUser(ctx, actor, access.Withdraw, id)
	if err != nil {
		return Ended{}, err
	}
	scope := storage.AccessScope{Tenant: user.Tenant, UserID: user.ID}
	ended, err := s.store.EndAccess(ctx, scope, storage.EndByOperator, userEvent(actor, audit.UserSignedOut, user, ""))
	return Ended(ended), err
}
