package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/storage"
)

// maxListText keeps two lists, and what else is said, within an event's detail.
const maxListText = 1500

// JoinNotes makes an event's detail of the notes that are not empty.
func JoinNotes(notes ...string) string {
	return strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; ")
}

// AccessChanges says how an update changes a user's roles and branches. The store notes a change of name or email itself.
func AccessChanges(before *storage.User, update *storage.UserUpdate) string {
	return JoinNotes(listChange("roles", before.Roles, update.Roles), listChange("branches", before.Branches, update.Branches))
}

// listChange records the old and the new value of a list such as a user's roles, for an event's detail. It is empty if
// the list is unchanged, or after is nil. Of a very long list it records what was removed and added.
func listChange(name string, before, after []string) string {
	if after == nil || slices.Equal(before, after) {
		return ""
	}
	text := func(list []string) string { return cmp.Or(strings.Join(list, ", "), "none") }
	if max(len(text(before)), len(text(after))) <= maxListText {
		return name + " from " + text(before) + " to " + text(after)
	}
	onlyIn := func(list, other []string) []string {
		return slices.DeleteFunc(slices.Clone(list), func(entry string) bool { return slices.Contains(other, entry) })
	}
	return name + " lost " + text(onlyIn(before, after)) + " and gained " + text(onlyIn(after, before))
}
