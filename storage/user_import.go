package storage

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// ImportCheck is what the database holds already of users who are about to be imported.
type ImportCheck struct {
	// Subs has the id of each known user, by the partner's id for them.
	Subs map[string]string
	// TakenIDs are those that a user in any tenant has, or an erased one had.
	TakenIDs map[string]bool
}

// CheckImport looks up a batch of users by PartnerUserID and, where set, by ID.
func (s *Store) CheckImport(ctx context.Context, tenant, provider string, users []User) (ImportCheck, error) {
	var partnerIDs, ids List
	for _, user := range users {
		if partnerIDs = append(partnerIDs, user.PartnerUserID); user.ID != "" {
			ids = append(ids, user.ID)
		}
	}
	check := ImportCheck{Subs: map[string]string{}, TakenIDs: map[string]bool{}}
	var known []User
	err := s.read().list(ctx, &known, `SELECT id, partner_user_id FROM users WHERE tenant = ? AND provider = ? AND `+s.inList("partner_user_id"),
		tenant, provider, partnerIDs)
	for _, user := range known {
		check.Subs[user.PartnerUserID] = user.ID
	}
	if err != nil || len(ids) == 0 {
		return check, err
	}
	var taken []string
	err = s.read().list(ctx, &taken, `SELECT id FROM users WHERE `+s.inList("id")+` UNION ALL SELECT id FROM retired_user_ids WHERE `+s.inList("id"), ids, ids)
	for _, id := range taken {
		check.TakenIDs[id] = true
	}
	return check, err
}

var importTurn sync.Mutex

// ImportUsers stores users, all or none, and returns how many were new. It passes over one who has
// signed in since CheckImport, and returns ErrExists if an id has been taken since.
func (s *Store) ImportUsers(ctx context.Context, users []User, event AuditEvent, progress func(done int)) (created int, err error) {
	if !s.onPostgres() {
		// One import must not take another's wide cache for the usual one.
		importTurn.Lock()
		defer importTurn.Unlock()
		restore, err := s.widenCache(ctx)
		if err != nil {
			return 0, err
		}
		defer restore()
	}
	err = s.write(ctx, audited(event, func(ctx context.Context, tx querier) error {
		done := 0
		created = 0
		for batch := range slices.Chunk(users, s.rowsPerInsert()) {
			var values []any
			for _, user := range batch {
				values = append(values, user.insertValues()...)
			}
			inserted, err := tx.exec(ctx, insertRows("users", userInsertColumns, len(batch))+` ON CONFLICT (tenant, provider, partner_user_id) DO NOTHING`, values...)
			if err != nil {
				return err
			}
			created, done = created+int(inserted), done+len(batch)
			progress(done)
		}
		return nil
	}))
	return created, err
}

// widenCache lets SQLite's writer keep up to 256 MiB of pages. A transaction that outgrows the cache
// writes and rereads the same index pages over and over.
func (s *Store) widenCache(ctx context.Context) (restore func(), err error) {
	writer := querier{s.writer}
	var usual int
	if err := writer.get(ctx, &usual, `PRAGMA cache_size`); err != nil {
		return nil, err
	}
	_, err = writer.exec(ctx, `PRAGMA cache_size = -262144`)
	return func() { _, _ = writer.exec(context.WithoutCancel(ctx), `PRAGMA cache_size = `+strconv.Itoa(usual)) }, err
}

// rowsPerInsert spares PostgreSQL round trips. SQLite has none, and binds many parameters slowly.
func (s *Store) rowsPerInsert() int {
	if s.onPostgres() {
		return 250
	}
	return 1
}

func insertRows(table, columns string, count int) string {
	row := `(` + placeholders(columns) + `)`
	return `INSERT INTO ` + table + ` (` + columns + `) VALUES ` + row + strings.Repeat(`, `+row, count-1)
}
