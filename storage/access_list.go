package storage

import "context"

var (
	sessionTable = table[Session]{"sessions", "id", sessionColumns}
	codeTable    = table[Code]{"codes", "id", codeColumns}
)

// listInScope returns sessions or codes, newest first. A small tenant's are found through its users and
// sorted. A large one's are met sooner by walking the whole table backward.
func listInScope[Record any](ctx context.Context, s *Store, t table[Record], scope AccessScope, f *filter, page Page) ([]Record, error) {
	if scope == (AccessScope{Tenant: scope.Tenant}) {
		if large, err := s.isLargeTenant(ctx, "users", scope.Tenant); err != nil {
			return nil, err
		} else if large {
			return t.newestFirst(ctx, s.read(), f.and(`tenant = ?`, scope.Tenant), page)
		}
	}
	condition, args := scope.where()
	id := unindexed("id")
	return t.list(ctx, s.read(), f.and(condition, args...).andIfSet(id+` < ?`, page.After), id+` DESC`, page.Limit)
}

// Sessions returns the sessions in scope, newest first: those that still count or, if asked, all that are kept.
func (s *Store) Sessions(ctx context.Context, scope AccessScope, includeOver bool, page Page) ([]Session, error) {
	f := new(filter)
	if !includeOver {
		f.and(`ended_at = 0 AND expires_at > ?`, Now())
	}
	return listInScope(ctx, s, sessionTable, scope, f, page)
}

// PendingLinks returns the links in scope that can still be redeemed, newest first.
func (s *Store) PendingLinks(ctx context.Context, scope AccessScope, page Page) ([]Code, error) {
	return listInScope(ctx, s, codeTable, scope, matching(`kind = ? AND redeemed_at = 0 AND revoked_at = 0 AND expires_at > ?`, CodeLink, Now()), page)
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
