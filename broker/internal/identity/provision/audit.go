package provision

import (
	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/storage"
)

// eventName returns the name of an update's audit event. A change of status outranks changes to the profile.
func eventName(before *storage.User, update *storage.UserUpdate) string {
	wasActive := before.DisabledBy == ""
	switch {
	case update.Active == nil || *update.Active == wasActive:
		return audit.UserUpdated
	case wasActive:
		return audit.UserDisabled
	default:
		return audit.UserEnabled
	}
}

// describeChanges says what an update changes.
func describeChanges(before *storage.User, update *storage.UserUpdate) string {
	var renumbered string
	if update.NewPartnerUserID != "" {
		renumbered = "userId changed"
	}
	return audit.JoinNotes(renumbered, audit.AccessChanges(before, update))
}
