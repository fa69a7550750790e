package scim

import (
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/identity/provision"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
	"github.com/bluetread/partnerauth/storage"
)

// draft is an account while a request is applied to it.
//
// A part of the request that is not valid leaves the draft as it was, and adds a fault. The rest is still applied,
// because a request that deactivates the user is saved in spite of its faults. Any other is refused with the first.
type draft struct {
	userName, externalID string
	name                 name
	emails, roles        []entry
	// active is nil unless the request sets it.
	active *bool
	// rolesStated means that roles replaces the user's roles. If not, those that SCIM never gave are kept.
	rolesStated bool
	// emailImplied means that the client has given no emails, and that emails only shows the profile's.
	emailImplied bool
	// activeRemoved means that the client has removed the attribute, which changes nothing but hides it.
	activeRemoved bool
	// created and deleted mean that the request is a POST or a DELETE.
	created, deleted bool

	faults []error
	// externalIDRefused means that one of the faults is an externalId that is not valid.
	externalIDRefused bool
}

type name struct {
	Given  string `json:"givenName,omitempty"`
	Family string `json:"familyName,omitempty"`
}

// draftOf returns a stored account as SCIM shows it. The name and the primary email are the profile's, which a
// partner's update call or an operator may have changed since the client sent them.
func draftOf(found storage.SCIMUser) *draft {
	user, account := found.User, found.Account
	removed := strings.Fields(account.Removed)
	d := &draft{
		userName: account.UserName, externalID: account.ExternalID, name: name{user.FirstName, user.LastName},
		emails: decodeEntries(account.Emails), roles: decodeEntries(account.Roles), activeRemoved: slices.Contains(removed, "active"),
	}
	if slices.Contains(removed, "givenName") {
		d.name.Given = ""
	}
	if slices.Contains(removed, "familyName") {
		d.name.Family = ""
	}
	if len(d.emails) > 0 {
		d.emails[primaryIndex(d.emails)].Value = user.Email
		return d
	}
	d.emailImplied = !slices.Contains(removed, "emails")
	if d.emailImplied && user.Email != "" {
		d.emails = []entry{{Value: user.Email, Type: "work", Primary: new(true)}}
	}
	return d
}

func (d *draft) deactivates() bool { return d.active != nil && !*d.active }

func (d *draft) clone() *draft {
	clone := *d
	clone.emails, clone.roles = slices.Clone(d.emails), slices.Clone(d.roles)
	return &clone
}

// replace applies the body of a PUT or a POST. An attribute that the body lacks is removed, with two exceptions:
// active stays as it is, and so do roles that SCIM never gave. One that is not valid keeps its value.
func (d *draft) replace(body object) {
	before := d.clone()
	*d = draft{created: d.created, rolesStated: len(d.roles) > 0}
	d.applyMembers("replace", body, before)
	d.finish(before)
}

// restore gives an attribute the value that it has in an earlier draft. sub is as in target.
func (d *draft) restore(attribute, sub string, from *draft) {
	switch attribute {
	case "username":
		d.userName = from.userName
	case "externalid":
		d.externalID, d.externalIDRefused = from.externalID, true
	case "name":
		if sub != "familyname" {
			d.name.Given = from.name.Given
		}
		if sub != "givenname" {
			d.name.Family = from.name.Family
		}
	case "emails":
		d.emails, d.emailImplied = slices.Clone(from.emails), from.emailImplied
	case "roles":
		d.roles, d.rolesStated = slices.Clone(from.roles), from.rolesStated
	}
}

// finish makes the checks that only the result of all of a request's operations can fail.
func (d *draft) finish(before *draft) {
	isEmpty := func(e entry) bool { return e.Value == "" }
	d.emails, d.roles = slices.DeleteFunc(d.emails, isEmpty), slices.DeleteFunc(d.roles, isEmpty)
	if d.userName == "" {
		d.faults = append(d.faults, badValue("userName", field.ErrRequired))
		d.restore("username", "", before)
	}
	if len(d.emails) == 0 || d.emailImplied {
		return
	}
	if _, err := field.Email(d.emails[primaryIndex(d.emails)].Value); err != nil {
		d.faults = append(d.faults, badValue("emails.value", err))
		d.restore("emails", "", before)
	}
}

// removedAttributes names what SCIM stops showing although the user keeps it, since BScheduler needs a name and an email.
func (d *draft) removedAttributes() string {
	var names []string
	for name, gone := range map[string]bool{
		"givenName": d.name.Given == "", "familyName": d.name.Family == "", "emails": len(d.emails) == 0 && !d.emailImplied, "active": d.activeRemoved,
	} {
		if gone && !d.created {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

// profileEmail returns the email that the user's profile should have.
func (d *draft) profileEmail(found storage.SCIMUser) string {
	if len(d.emails) > 0 && !d.emailImplied {
		return d.emails[primaryIndex(d.emails)].Value
	}
	// Entra ID sends no emails for a person without a mailbox. Then the userName serves, and the email follows it.
	current := found.User.Email
	fromUserName := current == "" || (d.userName != found.Account.UserName && strings.EqualFold(current, found.Account.UserName))
	if address, err := field.Email(d.userName); err == nil && fromUserName {
		return address
	}
	return current
}

// changeTo returns the change that turns what was found into the draft. It sets only the fields of the profile that
// differ, so that it does not undo a change that somebody else makes at the same moment.
func (d *draft) changeTo(found storage.SCIMUser) provision.Change {
	account := found.Account
	account.UserName, account.ExternalID, account.Removed, account.DeletedAt = d.userName, d.externalID, d.removedAttributes(), 0
	account.Emails, account.Roles = encodeEntries(d.emails), encodeEntries(d.roles)
	if d.emailImplied {
		account.Emails = encodeEntries(nil)
	}
	if account != found.Account {
		account.ChangedAt = storage.Now()
	}
	if d.deleted {
		account.DeletedAt = storage.Now()
	}

	ifChanged := func(wanted, current string) string {
		if wanted == current {
			return ""
		}
		return wanted
	}
	change := provision.Change{Active: d.active, Account: &account}
	change.Email = ifChanged(d.profileEmail(found), found.User.Email)
	change.FirstName, change.LastName = ifChanged(d.name.Given, found.User.FirstName), ifChanged(d.name.Family, found.User.LastName)
	if d.rolesStated {
		change.RoleKeys = []string{}
		for _, role := range d.roles {
			change.RoleKeys = append(change.RoleKeys, role.Value)
		}
	}
	return change
}
