package storage

import (
	"context"
	"strings"
)

// EraseUser deletes a user, ends their access, retires their id, and blanks the personal data in their
// audit events. The events themselves stay, under the retired id.
func (s *Store) EraseUser(ctx context.Context, tenant, id string, event AuditEvent) error {
	scope := AccessScope{Tenant: tenant, UserID: id}
	_, err := s.writeAndSweep(ctx, scope, EndUserErased, audited(event, func(ctx context.Context, tx querier) error {
		var user User
		if err := tx.get(ctx, &user, `DELETE FROM users WHERE tenant = ? AND id = ? RETURNING `+userColumns, tenant, id); err != nil {
			return err
		}
		if _, err := tx.exec(ctx, `INSERT INTO retired_user_ids (id) VALUES (?) ON CONFLICT DO NOTHING`, id); err != nil {
			return err
		}
		for _, about := range eventsAbout(user) {
			if _, err := tx.exec(ctx, `UPDATE audit_events SET partner_user_id = '', email = '', ip = '', detail = ''`+about.where(), about.args...); err != nil {
				return err
			}
		}
		return nil
	}))
	return err
}

// eventsAbout includes refusals that came before the user was looked up. It spares those of a
// colleague who shares the mailbox.
func eventsAbout(user User) []*filter {
	email := strings.ToLower(user.Email)
	anonymous := unindexed("user_id") + ` = '' AND ` + unindexed("tenant") + ` IN ('', ?)`
	return []*filter{
		matching(`user_id = ?`, user.ID),
		matching(anonymous, user.Tenant).
			and(`partner_user_id <> '' AND partner_user_id = ? AND (provider IN ('', ?) OR `+unindexed("email")+` = ?)`, user.PartnerUserID, user.Provider, email),
		matching(anonymous, user.Tenant).and(`email <> '' AND email = ? AND partner_user_id = ''`, email),
	}
}
