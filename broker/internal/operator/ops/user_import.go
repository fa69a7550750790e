package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/broker/internal/identity/roles"
	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/storage"
)

// UserImporter is the database's side of one import of users. Package files reads the file, and calls it for
// one batch at a time.
type UserImporter struct {
	store *storage.Store
	actor access.Actor
	// KnownRole returns a role's exact name, or an error if nobody defined it.
	KnownRole func(name string) (string, error)
}

// BeginUserImport checks that the actor may import users.
func (s *Service) BeginUserImport(ctx context.Context, actor access.Actor) (*UserImporter, error) {
	known, err := s.KnownRole(ctx, actor)
	if err != nil {
		return nil, err
	}
	return &UserImporter{store: s.store, actor: actor, KnownRole: known}, nil
}

// RoleTable returns the table that maps a provider's contact types in a tenant.
func (i *UserImporter) RoleTable(ctx context.Context, tenant, provider string) (roles.Table, error) {
	rules, err := i.store.RoleRules(ctx, provider, tenant)
	return roles.TableFor(rules, provider, tenant), err
}

// FoundUsers is what the database holds already of a batch of users.
type FoundUsers struct {
	// TakenIDs are the batch's subs that a user has, or an erased one had.
	TakenIDs map[string]bool
	subs     map[storage.TenantIdentity]string
	users    map[string]storage.User
}

// Owner returns the user who has an identity or, if it is blocked, from whom it was taken.
func (f FoundUsers) Owner(tenant string, identity storage.Identity) (storage.User, bool) {
	user, found := f.users[f.subs[storage.TenantIdentity{Tenant: tenant, Identity: identity}]]
	return user, found
}

// Find looks up every identity and sub of a batch of users, who may be of any tenants.
func (i *UserImporter) Find(ctx context.Context, users []storage.User) (found FoundUsers, err error) {
	found.subs, found.TakenIDs, err = i.store.FindImported(ctx, users)
	if err != nil {
		return found, err
	}
	var subs []string
	for _, sub := range found.subs {
		subs = append(subs, sub)
	}
	found.users, err = i.store.UsersByID(ctx, subs)
	return found, err
}

// NewUsers is a batch of users to create.
type NewUsers struct {
	Users []storage.User
	// Blocked has, by sub, the former identities of those who are disabled.
	Blocked map[string][]storage.TenantIdentity
}

// Create stores a batch of users, all or none. It returns those whom a sign-in or another import has created since the
// check, and who keep the sub that they got there. An event with no name is not recorded.
func (i *UserImporter) Create(ctx context.Context, batch NewUsers, event storage.AuditEvent) (overtaken []storage.User, err error) {
	// Two imports that overlap cannot deadlock if both insert in the same order.
	slices.SortFunc(batch.Users, func(a, b storage.User) int {
		return cmp.Or(strings.Compare(a.Tenant, b.Tenant), strings.Compare(a.Provider, b.Provider), strings.Compare(a.PartnerUserID, b.PartnerUserID))
	})
	err = i.store.InBatch(ctx, func(store *storage.Store) error {
		overtaken = nil
		created, err := store.ImportUsers(ctx, batch.Users, i.actor.Event(event.Event, event), func(int) {})
		if err == nil && created < len(batch.Users) {
			overtaken, err = i.disableOvertaken(ctx, store, batch.Users)
		}
		if err != nil {
			return err
		}
		for sub, identities := range batch.Blocked {
			for _, identity := range identities {
				if err := store.Internal().BlockIdentity(ctx, identity, sub); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return overtaken, err
}

// disableOvertaken finds the users of a batch who exist under another sub. If the file says that one is disabled, they
// signed in only because the import had not reached them yet, so they are disabled now.
func (i *UserImporter) disableOvertaken(ctx context.Context, store *storage.Store, users []storage.User) (overtaken []storage.User, err error) {
	subs, _, err := store.FindImported(ctx, users)
	if err != nil {
		return nil, err
	}
	for _, user := range users {
		identity := user.Identities()[0]
		sub := subs[storage.TenantIdentity{Tenant: user.Tenant, Identity: identity}]
		if sub == user.ID {
			continue
		}
		overtaken = append(overtaken, user)
		if user.DisabledBy == "" {
			continue
		}
		update := storage.UserUpdate{Tenant: user.Tenant, UserID: sub, As: identity, Active: new(false), By: user.DisabledBy}
		update.Event = i.updateEvent(update, storage.User{})
		// A user who lacks the identity is one for whom it is blocked, and so is disabled already.
		if _, err := store.UpdateUser(ctx, update); err != nil && !errors.Is(err, storage.ErrUserGone) {
			return nil, fmt.Errorf("disabling user %s: %w", sub, err)
		}
	}
	return overtaken, nil
}

// BlockedIdentities returns, by sub, the former identities that are refused for some users.
func (s *Service) BlockedIdentities(ctx context.Context, actor access.Actor, subs []string) (map[string][]storage.TenantIdentity, error) {
	if err := actor.May(access.ReadAll); err != nil {
		return nil, err
	}
	return s.store.Internal().BlockedIdentitiesOf(ctx, subs)
}

// Update changes a batch of users, all or none, each with an audit event. It passes over a user who has been erased,
// or has lost the identity, since they were found. It returns how many it changed.
func (i *UserImporter) Update(ctx context.Context, updates []storage.UserUpdate) (updated int, err error) {
	err = i.store.InBatch(ctx, func(store *storage.Store) error {
		updated = 0
		before, err := store.UsersByID(ctx, paging.MapItems(updates, func(u storage.UserUpdate) string { return u.UserID }))
		if err != nil {
			return err
		}
		for _, update := range updates {
			if update.Active != nil && *update.Active {
				return errors.New("an import must not enable a user")
			}
			update.Event = i.updateEvent(update, before[update.UserID])
			_, err := store.UpdateUser(ctx, update)
			if err == nil {
				updated++
			} else if !errors.Is(err, storage.ErrUserGone) {
				return fmt.Errorf("updating user %s: %w", update.UserID, err)
			}
		}
		return nil
	})
	return updated, err
}

func (i *UserImporter) updateEvent(update storage.UserUpdate, before storage.User) storage.AuditEvent {
	detail := audit.JoinNotes("by an import", audit.AccessChanges(&before, &update))
	name := audit.UserUpdated
	if update.Active != nil {
		name = audit.UserDisabled
	}
	return i.actor.Event(name, storage.AuditEvent{Tenant: update.Tenant, Provider: update.As.Provider, UserID: update.UserID, Detail: detail})
}

// Record writes audit events about the import as a whole.
func (i *UserImporter) Record(ctx context.Context, events []storage.AuditEvent) error {
	return i.store.Atomically(ctx, func(store *storage.Store) error {
		for _, event := range events {
			if err := store.Record(ctx, i.actor.Event(event.Event, event)); err != nil {
				return err
			}
		}
		return nil
	})
}
