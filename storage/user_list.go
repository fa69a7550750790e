package storage

import (
	"context"
	"slices"
	"strings"
)

var userTable = table[User]{"users", "id", userColumns}

// UserFilter narrows a list of users by each field that is set.
type UserFilter struct {
	Tenant, Provider string
	Active           *bool
	// Search is words that each begin the user's id, email, first or last name, in any case and
	// with or without accents.
	Search string
}

func (by UserFilter) filter(tenantColumn string) *filter {
	f := new(filter).andIfSet(tenantColumn+` = ?`, by.Tenant).andIfSet(`provider = ?`, by.Provider)
	if by.Active != nil && *by.Active {
		f.and(`disabled_by = ''`)
	} else if by.Active != nil {
		f.and(`disabled_by <> ''`) // the predicate of users_disabled
	}
	return f
}

// Users returns up to limit users who come after another, which is the zero User for the first page.
// They are in order of tenant, provider and the partner's id or, in a search, of what matched.
func (s *Store) Users(ctx context.Context, by UserFilter, after User, limit int) ([]User, error) {
	if words := strings.Fields(searchForm(by.Search)); len(words) > 0 {
		return s.searchUsers(ctx, by, words, after, limit)
	}
	f := by.filter("tenant")
	// Each form is one range of the unique index.
	switch {
	case by.Tenant != "" && by.Provider != "":
		f.and(`partner_user_id > ?`, after.PartnerUserID)
	case by.Tenant != "":
		f.and(`(provider, partner_user_id) > (?, ?)`, after.Provider, after.PartnerUserID)
	default:
		f.and(`(tenant, provider, partner_user_id) > (?, ?, ?)`, after.Tenant, after.Provider, after.PartnerUserID)
	}
	return userTable.list(ctx, s.read(), f, `tenant, provider, partner_user_id`, limit)
}

var searchColumns = []string{"search_user_id", "search_last_name", "search_first_name", "search_email"}

// searchValues match searchColumns.
func (u User) searchValues() []string {
	return []string{searchForm(u.PartnerUserID), searchForm(u.LastName), searchForm(u.FirstName), searchForm(u.Email)}
}

const maxSearchWords = 8

// searchUsers walks each column's index in turn, so that a page costs the same however many users
// match. A user is listed under the first column that begins with the first word.
func (s *Store) searchUsers(ctx context.Context, by UserFilter, words []string, after User, limit int) ([]User, error) {
	words = words[:min(len(words), maxSearchWords)]
	tenantColumn := "tenant"
	if large, err := s.isLargeTenant(ctx, "users", by.Tenant); err != nil {
		return nil, err
	} else if large {
		tenantColumn = unindexed("tenant")
	}
	afterValues := after.searchValues()
	first := max(0, slices.IndexFunc(afterValues, func(value string) bool { return strings.HasPrefix(value, words[0]) }))

	var users []User
	for i := first; i < len(searchColumns) && len(users) < limit; i++ {
		column, from := searchColumns[i], words[0]
		f := by.filter(tenantColumn)
		if i == first && after.ID != "" {
			from = max(from, afterValues[i])
			f.and(`(`+column+` > ? OR id > ?)`, from, after.ID)
		}
		f.and(column+` >= ? AND `+column+` < ?`, from, afterPrefix(words[0]))
		for _, earlier := range searchColumns[:i] {
			f.and(`NOT (`+earlier+` >= ? AND `+earlier+` < ?)`, words[0], afterPrefix(words[0]))
		}
		for _, word := range words[1:] {
			f.and(`' ' || `+strings.Join(searchColumns, ` || ' ' || `)+` LIKE ? ESCAPE '\'`, "% "+likeEscaper.Replace(word)+"%")
		}
		found, err := userTable.list(ctx, s.read(), f, column+`, id`, limit-len(users))
		if err != nil {
			return nil, err
		}
		users = append(users, found...)
	}
	return users, nil
}

// UsersKnownAs returns up to limit users who have text as their partner's id or, in any case, as their email.
func (s *Store) UsersKnownAs(ctx context.Context, tenant, text string, limit int) ([]User, error) {
	form := searchForm(text)
	f := matching(`((search_user_id = ? AND partner_user_id = ?) OR search_email = ?)`, form, text, form).
		andIfSet(unindexed("tenant")+` = ?`, tenant)
	return userTable.list(ctx, s.read(), f, unindexed("id"), limit)
}
