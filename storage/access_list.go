package storage

import "context"

var (
	sessionTable = table[Session]{"sessions", "id", sessionColumns}
	codeTable    = table[Code]{"codes", "id", codeColumns}
)

func (a AccessScope) filter() *filter {
	condition, args := a.where()
	return matching(condition, args...)
}

// Sessions returns the sessions in scope, newest first: those that still count or, if asked, all that are kept.
func (s *Store) Sessions(ctx context.Context, scope AccessScope, includeOver bool, page Page) ([]Session, error) {
	f := scope.filter()
	if !includeOver {
		f.and(`ended_at = 0 AND expires_at > ?`, Now())
	}
	// The order must not tempt the planner to walk every tenant's rows.
	id := unindexed("id")
	return sessionTable.list(ctx, s.read(), f.andIfSet(id+` < ?`, page.After), id+` DESC`, page.Limit)
}

// PendingLinks returns the links in scope that can still be redeemed, newest first.
func (s *Store) PendingLinks(ctx context.Context, scope AccessScope, page Page) ([]Code, error) {
	f := scope.filter().and(`kind = ? AND redeemed_at = 0 AND revoked_at = 0 AND expires_at > ?`, CodeLink, Now())
	id := unindexed("id")
	return codeTable.list(ctx, s.read(), f.andIfSet(id+` < ?`, page.After), id+` DESC`, page.Limit)
}

// FindLink returns the link whose id begins with idPrefix, in whatever state, or ErrNotFound.
func (s *Store) FindLink(ctx context.Context, idPrefix string) (Code, error) {
	return codeTable.find(ctx, s.read(), matching(`kind = ? AND id >= ? AND id < ?`, CodeLink, idPrefix, afterPrefix(idPrefix)))
}

// RevokeLink returns ErrStale if the link has been redeemed or revoked.
func (s *Store) RevokeLink(ctx context.Context, tenant, id string, event AuditEvent) error {
	return s.write(ctx, audited(event, func(ctx context.Context, tx querier) error {
		return tx.execOr(ctx, ErrStale, `UPDATE codes SET revoked_at = ? WHERE tenant = ? AND id = ? AND redeemed_at = 0 AND revoked_at = 0`, Now(), tenant, id)
	}))
}

// UsersByID returns those of the users who exist, by id.
func (s *Store) UsersByID(ctx context.Context, ids []string) (map[string]User, error) {
	byID := make(map[string]User, len(ids))
	if len(ids) == 0 {
		return byID, nil
	}
	users, err := userTable.list(ctx, s.read(), matching(s.inList("id"), List(ids)), "id", len(ids))
	for _, user := range users {
		byID[user.ID] = user
	}
	return byID, err
}

// inList is a condition that column is in a List. One statement serves lists of any length.
func (s *Store) inList(column string) string {
	if s.onPostgres() {
		return column + ` = ANY (ARRAY(SELECT json_array_elements_text(CAST(? AS json))))`
	}
	return column + ` IN (SELECT value FROM json_each(?))`
}
