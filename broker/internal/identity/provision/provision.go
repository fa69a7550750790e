// Package provision creates, changes, disables and signs out users on a partner's behalf, outside a sign-in.
// The partner API's update and logout calls end here, and so does SCIM.
//
// Each write checks the caller's credential again, and stores its audit event in the same transaction.
package provision

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/bluetread/partnerauth/broker/internal/identity/apiauth"
	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/broker/internal/identity/signin"
	"github.com/bluetread/partnerauth/storage"
)

// Service changes users for partners.
type Service struct {
	Store *storage.Store
}

// Change is what a partner says about a user. A field that is empty or nil stays as it is.
type Change struct {
	signin.Person
	Active *bool
	// Account is set if the change comes through SCIM.
	Account *storage.SCIMAccount
	// NewUserID, if set, corrects the id of a user whom SCIM created and who has never signed in.
	NewUserID string
	// Note is put at the start of the audit event's detail.
	Note string
}

// Result is a user after a change.
type Result struct {
	User storage.User
	// Warning names the contact types that gave no role, if there were any. It is meant for the partner.
	Warning string
}

// Find returns the user whom the caller knows by partnerUserID, or storage.ErrNotFound. It first checks the
// credential in the database, so that a key which has just been revoked cannot learn who exists.
func (s *Service) Find(ctx context.Context, caller *apiauth.Caller, partnerUserID string) (storage.User, error) {
	if err := s.Store.CheckCredential(ctx, caller.Tenant, caller.Credential); err != nil {
		return storage.User{}, err
	}
	return s.Store.FindUser(ctx, caller.Tenant, caller.Provider, partnerUserID)
}

// Create stores a user who has not signed in yet. The change must have an Account.
func (s *Service) Create(ctx context.Context, caller *apiauth.Caller, change Change) (Result, error) {
	granted, unknown := caller.RoleTable().Map(change.RoleKeys)
	warning := signin.Warning(unknown)
	now := storage.Now()
	user := storage.User{
		ID: uuid.Must(uuid.NewV7()).String(), Tenant: caller.Tenant, Provider: caller.Provider, PartnerUserID: change.UserID,
		Email: change.Email, FirstName: change.FirstName, LastName: change.LastName, Roles: granted, CreatedAt: now, UpdatedAt: now,
	}
	if change.Active != nil && !*change.Active {
		user.DisabledBy = storage.DisabledByPartner
	}
	event := caller.AuditEvent(ctx, audit.UserCreated)
	event.UserID, event.Detail = user.ID, audit.JoinNotes(change.Note, warning)
	if err := s.Store.CreateSCIMUser(ctx, storage.SCIMUser{User: user, Account: *change.Account}, caller.Credential, event); err != nil {
		return Result{}, fmt.Errorf("creating a user: %w", err)
	}
	return Result{User: user, Warning: warning}, nil
}

// FindAndUpdate applies a change to whoever has the identity change.UserID, or returns storage.ErrNotFound.
func (s *Service) FindAndUpdate(ctx context.Context, caller *apiauth.Caller, change Change) (Result, error) {
	for {
		user, err := s.Find(ctx, caller, change.UserID)
		if err != nil {
			return Result{}, err
		}
		// If an operator has given the identity to another user in between, the change is for that user.
		result, err := s.Update(ctx, caller, user, change)
		if !errors.Is(err, storage.ErrUserGone) {
			return result, err
		}
	}
}

// Update applies a change to a known user. Disabling them also revokes their links and ends their sessions.
// It returns storage.ErrUserGone if the user no longer has the identity change.UserID.
func (s *Service) Update(ctx context.Context, caller *apiauth.Caller, user storage.User, change Change) (Result, error) {
	update := storage.UserUpdate{
		Tenant: caller.Tenant, UserID: user.ID,
		Email: change.Email, FirstName: change.FirstName, LastName: change.LastName, Branches: change.Branches,
		Active: change.Active, Account: change.Account, By: storage.DisabledByPartner, Credential: caller.Credential,
		As: storage.Identity{Provider: caller.Provider, PartnerUserID: change.UserID}, NewPartnerUserID: change.NewUserID,
	}
	var warning string
	if change.RoleKeys != nil {
		granted, unknown := caller.RoleTable().Map(change.RoleKeys)
		update.Roles, warning = granted, signin.Warning(unknown)
	}
	update.Event = caller.AuditEvent(ctx, eventName(&user, &update))
	update.Event.UserID, update.Event.Detail = user.ID, audit.JoinNotes(change.Note, describeChanges(&user, &update), warning)

	updated, err := s.Store.UpdateUser(ctx, update)
	if err != nil {
		return Result{}, fmt.Errorf("updating user %s: %w", user.ID, err)
	}
	return Result{User: updated, Warning: warning}, nil
}

// SignOut revokes a user's pending links and ends all of their sessions. An unknown user has none, so that is no error.
func (s *Service) SignOut(ctx context.Context, caller *apiauth.Caller, partnerUserID string) error {
	user, err := s.Find(ctx, caller, partnerUserID)
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	event := caller.AuditEvent(ctx, audit.UserSignedOut)
	event.UserID, event.Reason = user.ID, storage.EndPartnerLogout
	_, err = s.Store.EndAccess(ctx, storage.AccessScope{Tenant: caller.Tenant, UserID: user.ID}, storage.EndPartnerLogout, event)
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return fmt.Errorf("signing out user %s: %w", user.ID, err)
	}
	return nil
}
