package storage

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// EraseUser deletes a user, ends their access, retires their id, and blanks the personal data in their
// audit events. The events themselves stay, under the retired id. It reaches every identity of the user, and
// every sub that was merged into them.
func (s *Store) EraseUser(ctx context.Context, tenant, id string, event AuditEvent) error {
	return s.eraseAndRevoke(ctx, tenant, id, event, formerHolders{})
}

func (s *Store) eraseAndRevoke(ctx context.Context, tenant, id string, event AuditEvent, known formerHolders) error {
	erase := audited(event, func(ctx context.Context, tx querier) error { return s.eraseUser(ctx, tx, tenant, id, known) })
	// On PostgreSQL this step runs again after the commit, and so reaches a sign-in that was passing at that moment.
	_, err := s.writeAndRevoke(ctx, erase, func(ctx context.Context, tx querier) (Ended, error) {
		if _, err := blankEvents(ctx, tx, matching(`user_id = ? AND `+unindexed("event")+` <> ?`, id, event.Event)); err != nil {
			return Ended{}, err
		}
		return revokeScope(ctx, tx, AccessScope{Tenant: tenant, UserID: id}, EndUserErased)
	})
	return err
}

// eraseUser is the part of EraseUser that a recovery repeats.
func (s *Store) eraseUser(ctx context.Context, tx querier, tenant, id string, known formerHolders) error {
	user, err := s.lockUser(ctx, tx, id)
	if err != nil {
		return err
	}
	erased, err := s.personOf(ctx, tx, user)
	if err != nil {
		return fmt.Errorf("find the names of user %s: %w", id, err)
	}
	// The former identities that a refusal may name are in rows that go with the user.
	former, err := s.formerIdentities(ctx, tx, user, erased)
	if err != nil {
		return fmt.Errorf("find the former identities of user %s: %w", id, err)
	}
	erased.identities = append(erased.identities, former...)
	// Linked identities, SCIM accounts and merged subs go with the row, and triggers cut down the feed's events.
	if err := tx.execOr(ctx, ErrNotFound, `DELETE FROM users WHERE tenant = ? AND id = ?`, tenant, id); err != nil {
		return err
	}
	if _, err := tx.exec(ctx, `INSERT INTO retired_user_ids (id) VALUES (?) ON CONFLICT DO NOTHING`, id); err != nil {
		return err
	}
	if _, err := s.blankEventsAbout(ctx, tx, erased); err != nil {
		return err
	}
	for _, identity := range erased.identities {
		if _, err := s.eraseFromFormerHolders(ctx, tx, identity, known); err != nil {
			return err
		}
	}
	return nil
}

// person is all the names under which somebody may appear in the audit log.
type person struct {
	// subs are their own id and those that were merged into it.
	subs List
	// tenants are their present and former ones.
	tenants    List
	identities []TenantIdentity
	email      string
	// wholeMailbox also takes the refusals that have the email beside another id, unless they are a user's.
	wholeMailbox bool
}

func (s *Store) personOf(ctx context.Context, tx querier, user User) (person, error) {
	merged, err := mergedUserIDs(ctx, tx, user.ID)
	if err != nil {
		return person{}, err
	}
	subs := append(List{user.ID}, merged...)
	var formerTenants []string
	if err := tx.list(ctx, &formerTenants, `SELECT DISTINCT tenant FROM former_tenants WHERE `+s.inList("user_id"), subs); err != nil {
		return person{}, err
	}
	// These include the blocked identities. Events under any other former identity have been given the user's id.
	var linked []TenantIdentity
	err = tx.list(ctx, &linked, `SELECT tenant, provider, partner_user_id FROM linked_identities WHERE user_id = ?`, user.ID)
	return person{subs: subs, tenants: append(formerTenants, user.Tenant), identities: append(linked, user.firstIdentity()), email: user.Email}, err
}

// EraseRefused blanks the personal data in the refusals of somebody who never became a user. They are found by the
// provider's id for them, or by their email. It returns ErrNotFound if there are no such refusals.
func (s *Store) EraseRefused(ctx context.Context, tenant, provider, idOrEmail string, event AuditEvent) error {
	return s.write(ctx, audited(event, func(ctx context.Context, tx querier) error {
		identity := TenantIdentity{tenant, Identity{provider, idOrEmail}}
		blanked, err := s.blankEventsAbout(ctx, tx, person{tenants: List{tenant}, identities: []TenantIdentity{identity}, email: idOrEmail, wholeMailbox: true})
		if err != nil {
			return err
		}
		holders, err := s.eraseFromFormerHolders(ctx, tx, identity, formerHolders{})
		if err == nil && blanked+holders == 0 {
			return ErrNotFound
		}
		return err
	}))
}

// EraseAllRefused blanks the personal data in those of a tenant's refusals that belong to no user.
func (s *Store) EraseAllRefused(ctx context.Context, tenant string) error {
	return s.write(ctx, func(ctx context.Context, tx querier) error {
		_, err := blankEvents(ctx, tx, matching(`tenant = ? AND (partner_user_id <> '' OR email <> '')`, tenant).and(unfiled))
		return err
	})
}

// unfiled is the condition that an audit event belongs to no user. It may name the sub of one who was being erased as
// it was written.
const unfiled = `NOT EXISTS (SELECT 1 FROM users u WHERE u.id = audit_events.user_id)`

// isNamedIdentity is the condition that the row u has the identity which an audit event names.
const isNamedIdentity = `u.tenant = audit_events.tenant AND u.provider = audit_events.named_provider
	AND u.partner_user_id = audit_events.partner_user_id`

// blankIfErased removes the personal data from an event about a user who has been erased. It also makes an erasure that
// has yet to commit wait for this transaction, so that it will find the event.
func (s *Store) blankIfErased(ctx context.Context, tx querier, event *AuditEvent) error {
	if event.UserID == "" || !isStorable(event.UserID) {
		return nil
	}
	query := `SELECT id FROM users WHERE id = ?`
	if s.onPostgres() {
		query += ` FOR KEY SHARE`
	}
	err := tx.get(ctx, new(string), query, event.UserID)
	if !errors.Is(err, ErrNotFound) {
		return err
	}
	var erased bool
	err = tx.get(ctx, &erased, `SELECT EXISTS (SELECT 1 FROM retired_user_ids WHERE id = ?)
		AND NOT EXISTS (SELECT 1 FROM merged_users WHERE id = ?)`, event.UserID, event.UserID)
	if erased {
		event.PartnerUserID, event.Email, event.IP, event.Detail = "", "", "", ""
	}
	return err
}

// Mention is a group of audit events that still hold the same partner's id, and belong to the same user or to none.
type Mention struct {
	Identity
	// UserID is empty unless the events are those of a user who exists.
	UserID string `db:"owner"`
	Events int    `db:"events"`
}

// Mentions returns up to limit groups of a tenant's audit events that hold one of the texts, as a partner's id or as an
// email. After an erasure, they are what it had to leave.
func (s *Store) Mentions(ctx context.Context, tenant string, texts List, limit int) ([]Mention, error) {
	emails := make(List, len(texts))
	for i, text := range texts {
		emails[i] = strings.ToLower(text)
	}
	f := matching(`id IN (SELECT id FROM audit_events WHERE partner_user_id <> '' AND `+s.inList("partner_user_id")+`
		UNION SELECT id FROM audit_events WHERE email <> '' AND `+s.inList("email")+`)`, texts, emails).and(unindexed("tenant")+` = ?`, tenant)
	var mentions []Mention
	err := s.read().list(ctx, &mentions, `
		SELECT provider, partner_user_id, owner, COUNT(*) AS events FROM (
			SELECT provider, partner_user_id, COALESCE((SELECT u.id FROM users u WHERE u.id = audit_events.user_id), '') AS owner
			FROM audit_events`+f.where()+`) found
		GROUP BY 1, 2, 3 ORDER BY 1, 2, 3 LIMIT ?`, append(f.args, limit)...)
	return mentions, err
}

func blankEvents(ctx context.Context, tx querier, about *filter) (int64, error) {
	return tx.exec(ctx, `UPDATE audit_events SET partner_user_id = '', email = '', ip = '', detail = ''`+about.where(), about.args...)
}

// blankEventsAbout blanks the personal data in a person's audit events. That includes refusals that have no
// user_id, and name the person only by the partner's id for them or by an email that they have had. A refusal that
// names another id is left alone, since it is that of a colleague who shares the mailbox.
func (s *Store) blankEventsAbout(ctx context.Context, tx querier, p person) (blanked int64, err error) {
	const namesNoUser = `NOT EXISTS (SELECT 1 FROM users u WHERE ` + isNamedIdentity + `)
		AND NOT EXISTS (SELECT 1 FROM linked_identities u WHERE ` + isNamedIdentity + `)`
	withID := func(identity TenantIdentity) *filter {
		return matching(unindexed("tenant")+` IN ('', ?) AND partner_user_id <> '' AND partner_user_id = ?`, identity.Tenant, identity.PartnerUserID)
	}
	var theirs []*filter
	for _, sub := range p.subs {
		theirs = append(theirs, matching(`user_id = ?`, sub))
	}
	for _, identity := range p.identities {
		theirs = append(theirs, withID(identity).and(unfiled).and(personsProvider+` IN ('', ?)`, identity.Provider))
		// Their own provider may have mistyped its name in the call. That is assumed unless the name leads to somebody else.
		theirs = append(theirs, withID(identity).and(unfiled).and(`provider = ? AND named_provider <> ''`, identity.Provider).and(namesNoUser))
	}
	if p.wholeMailbox {
		withEmail := matching(`email <> '' AND email = ?`, strings.ToLower(p.email)).and(s.inList(unindexed("tenant")), p.tenants).and(unfiled)
		theirs = append(theirs, withEmail)
	}

	// Those events also tell which emails the person has had.
	emails := List{strings.ToLower(p.email)}
	for _, about := range theirs {
		var named []string
		if err := tx.list(ctx, &named, `SELECT DISTINCT email FROM audit_events`+about.where(), about.args...); err != nil {
			return 0, err
		}
		emails = append(emails, without(named, []string{""})...)
	}
	theirs = append(theirs, matching(`email <> '' AND `+s.inList("email"), emails).
		and(s.inList(unindexed("tenant")), append(List{""}, p.tenants...)).and(unindexed("partner_user_id")+` = ''`).and(unfiled))
	for _, identity := range p.identities {
		// An event with both their id and their email is theirs under any provider, as when a partner mistypes its own name.
		theirs = append(theirs, withID(identity).and(s.inList(unindexed("email")), emails).and(`(`+unfiled+` OR reason = 'wrong_provider')`))
	}

	for _, about := range theirs {
		count, err := blankEvents(ctx, tx, about)
		if err != nil {
			return 0, err
		}
		blanked += count
	}
	return blanked, nil
}
