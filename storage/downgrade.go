package storage

import (
	"context"
	"fmt"
)

// Migrations only add, so an older build can serve a newer schema. Each build says in schema_compatibility which is the
// oldest that can, and from this release on a build reads that. The previous release does not: it refuses any schema whose
// last migration it does not know. So Downgrade hides the later migrations from it, by negating their numbers in goose's
// table. Their tables and triggers stay, and the next upgrade gives the numbers back and runs nothing twice.

const (
	// previousReleaseVersion is the schema version of the release that Downgrade goes back to.
	previousReleaseVersion = 14
	// oldestServingVersion is the last migration of the oldest build that can serve this build's schema alone. Raise it
	// with a migration that an older build would misread, or a feature that it would not enforce.
	oldestServingVersion = 14
)

// notEnforcedByPreviousRelease lists the features that must be out of use before a downgrade. Add one for anything that
// keeps somebody out, and that the previous release would ignore.
var notEnforcedByPreviousRelease = []unenforcedFeature{
	{liveTokensWithDuty + `'audit'`, "The admin token %s is audit-only, which the previous release does not know. Revoke it first."},
	{liveTokensWithDuty + `'support'`, "The admin token %s has the support role, which the previous release does not know. Revoke it first."},
}

const liveTokensWithDuty = `SELECT id || ' ("' || name || '")' FROM admin_credentials
	WHERE kind = 'token' AND ` + adminCredentialIsLive + ` AND duty = `

type unenforcedFeature struct {
	// query takes the time, and selects one column, which names each record that uses the feature.
	query string
	// problem is a sentence with a %s for that name. It says what would go wrong, and what to do first.
	problem string
}

// Downgrade lets the previous release open the database. It returns the schema version of that release, and a sentence
// for each thing in use that it would not enforce. If there are any, or in a dry run, it changes nothing.
func (q internalQueries) Downgrade(ctx context.Context, dryRun bool, event AuditEvent) (version int64, obstacles []string, err error) {
	check := func(ctx context.Context, tx querier) error {
		obstacles = nil
		for _, feature := range notEnforcedByPreviousRelease {
			var names []string
			if err := tx.list(ctx, &names, feature.query, Now()); err != nil {
				return err
			}
			for _, name := range names {
				obstacles = append(obstacles, fmt.Sprintf(feature.problem, name))
			}
		}
		return nil
	}
	if dryRun {
		err = q.readSnapshot(ctx, check)
		return previousReleaseVersion, obstacles, err
	}
	// The previous release goes by a session's stored expiry, and would honour one that a lower limit has cut short.
	if err := q.SettleSessions(ctx); err != nil {
		return 0, nil, err
	}
	err = q.write(ctx, func(ctx context.Context, tx querier) error {
		if err := check(ctx, tx); err != nil || len(obstacles) > 0 {
			return err
		}
		if _, err := tx.exec(ctx, `UPDATE goose_db_version SET version_id = -version_id WHERE version_id > ?`, previousReleaseVersion); err != nil {
			return err
		}
		return record(ctx, tx, event)
	})
	return previousReleaseVersion, obstacles, err
}

// undoDowngrade gives back the numbers of the migrations that Downgrade hid.
func (s *Store) undoDowngrade(ctx context.Context) error {
	_, err := querier{s.writer}.exec(ctx, `UPDATE goose_db_version SET version_id = -version_id WHERE version_id < 0`)
	return err
}

// stateCompatibility says which builds can serve the schema. It writes only if that has not been said.
func (s *Store) stateCompatibility(ctx context.Context, version int64) error {
	if oldest, err := s.oldestVersionFor(ctx, version); err != nil || oldest != 0 {
		return err
	}
	_, err := querier{s.writer}.exec(ctx, `INSERT INTO schema_compatibility (version, oldest_version) VALUES (?, ?) ON CONFLICT DO NOTHING`, version, oldestServingVersion)
	return err
}

// oldestVersionFor returns the last migration of the oldest build that can serve a schema, or 0 if the schema does not say.
func (s *Store) oldestVersionFor(ctx context.Context, version int64) (oldest int64, err error) {
	err = s.read().get(ctx, &oldest, `SELECT COALESCE(MAX(oldest_version), 0) FROM schema_compatibility WHERE version = ?`, version)
	return oldest, err
}

// schemaState compares the database's schema with this build's.
type schemaState struct {
	// Found is the version at which Open found the database, or 0 if it was empty. Latest is this build's version.
	Found, Latest int64
	// Upgraded means that Open has migrated a database that was in use before.
	Upgraded bool
}

// IsOlder reports whether the database was older than this build when it was opened.
func (s schemaState) IsOlder() bool { return s.Found != 0 && s.Found < s.Latest }

// SuitsPreviousRelease reports whether the previous release could open the database as Open found it.
func (s schemaState) SuitsPreviousRelease() bool { return s.Found <= previousReleaseVersion }

// HasFeed reports whether the schema that Open found is recent enough for events, which came with migration 5.
func (s schemaState) HasFeed() bool { return s.Found == 0 || s.Found >= 5 }

// Schema says what Open found, and what it did about that.
func (q internalQueries) Schema() schemaState { return q.schema }
