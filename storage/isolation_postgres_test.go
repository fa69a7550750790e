//go:build !quick

package storage

import (
	"database/sql"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/storage/storagetest"
)

// pooledRig is a store that takes its server for a pooler, and so cannot choose a connection's isolation level. Once
// its connections are open, the server's default is changed to isolation. admin is a plain connection to that server.
func pooledRig(t *testing.T, isolation string) (r signInRig, admin *sql.DB) {
	t.Helper()
	cluster, err := storagetest.StartCluster("fsync=off", "max_prepared_transactions=1")
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, cluster.Close()) })
	databaseURL, err := cluster.NewDatabase()
	require.NoError(t, err)
	r = newSignInRigWith(t, databaseURL, Options{Pooler: new(true)})
	r.wholeSignIn("pat")
	r.wholeSignIn("sam")

	admin, err = sql.Open("postgres", databaseURL)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, admin.Close()) })
	changeSetting(t, admin, "default_transaction_isolation", isolation)
	return r, admin
}

// changeSetting changes a setting of the whole server, for its open connections too.
func changeSetting(t *testing.T, admin *sql.DB, name, value string) {
	t.Helper()
	_, err := admin.ExecContext(t.Context(), `ALTER SYSTEM SET `+name+` = '`+value+`'`)
	require.NoError(t, err)
	_, err = admin.ExecContext(t.Context(), `SELECT pg_reload_conf()`)
	require.NoError(t, err)
	awaitTrue(t, admin, `SELECT current_setting('`+name+`') = '`+value+`'`)
	// The server signals its processes one by one, and accepts no connection until it has signaled them all.
	admin.SetMaxIdleConns(0)
	require.NoError(t, admin.PingContext(t.Context()))
}

func awaitTrue(t *testing.T, db *sql.DB, query string) {
	t.Helper()
	require.Eventually(t, func() bool {
		var answer bool
		return db.QueryRowContext(t.Context(), query).Scan(&answer) == nil && answer
	}, time.Minute, 5*time.Millisecond, query)
}

// At SERIALIZABLE, PostgreSQL fails a reader who meets a row of a "pivot" that is just committing: a transaction that
// has read something which another has changed since. A prepared transaction stays in that moment.
func TestBehindAPoolerAReadNeverFailsForAConflict(t *testing.T) {
	t.Parallel()
	for name, read := range map[string]func(r signInRig, code Code) error{
		"a shared lookup": func(r signInRig, code Code) error {
			_, err := r.FindCode(r.t.Context(), code.ID)
			return err
		},
		"a list, after its first row": func(r signInRig, _ Code) error {
			var ids []string
			return r.read().list(r.t.Context(), &ids, `SELECT 'first' UNION ALL SELECT id FROM codes`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, admin := pooledRig(t, "serializable")
			ctx := t.Context()
			pivot, err := admin.Conn(ctx)
			require.NoError(t, err)
			defer pivot.Close()
			var code Code
			require.NoError(t, pivot.QueryRowContext(ctx, `SELECT MAX(id) FROM codes`).Scan(&code.ID))
			_, err = pivot.ExecContext(ctx, `BEGIN; SELECT FROM sessions`)
			require.NoError(t, err)
			_, err = admin.ExecContext(ctx, `UPDATE sessions SET last_used_at = last_used_at + 1`)
			require.NoError(t, err)
			_, err = pivot.ExecContext(ctx, `UPDATE codes SET opened_at = opened_at + 1; PREPARE TRANSACTION 'pivot'`)
			require.NoError(t, err)

			assert.NoError(t, read(r, code))
		})
	}
}

func TestEveryBulkWriteRunsAtReadCommitted(t *testing.T) {
	t.Parallel()
	r, admin := pooledRig(t, "repeatable read")
	ctx := t.Context()
	for _, statement := range []string{bulkIssueSQL, bulkOpenSQL, bulkRedeemSQL, bulkAuthorizeSQL, bulkRotateSQL} {
		_, err := admin.ExecContext(ctx, statement, `[{}]`)
		require.ErrorContains(t, err, "partnerauth needs READ COMMITTED", statement)
	}

	// The store sends the statement again, and does not leave the work to the plain form.
	request := linkRequestFor("new")
	request.DirectoryVersion = anyVersion
	issued, err := r.bulk.issue.Do(ctx, request.row())
	require.NoError(t, err)
	require.NotNil(t, issued)
	var committed bool
	require.NoError(t, admin.QueryRowContext(ctx, `SELECT EXISTS (SELECT FROM codes WHERE id = $1)`, request.Code.ID).Scan(&committed))
	assert.True(t, committed)
}

func TestBehindAPoolerAFailedStatementLeavesNoTransactionOpen(t *testing.T) {
	t.Parallel()
	r, admin := pooledRig(t, "serializable")
	for _, failing := range []string{`SELECT 1 / (n - 1) FROM generate_series(1, 2) n`, `SELECT 1 / (n - 2) FROM generate_series(1, 2) n`} {
		var quotients []int
		require.ErrorContains(t, r.read().list(t.Context(), &quotients, failing), "division by zero")
		awaitTrue(t, admin, `SELECT NOT EXISTS (SELECT FROM pg_stat_activity WHERE state LIKE 'idle in transaction%')`)
	}
	r.wholeSignIn("pat")
}

func TestBehindAPoolerAReadOnlyDatabaseIsStillNoticed(t *testing.T) {
	t.Parallel()
	r, admin := pooledRig(t, "serializable")
	require.NoError(t, r.CheckWritable(t.Context()))
	changeSetting(t, admin, "default_transaction_read_only", "on")
	assert.ErrorContains(t, r.CheckWritable(t.Context()), "read-only")
}

// The trigger identity_is_free must see a link that is committed after the sign-in's statement has begun. It does so
// only at READ COMMITTED.
func TestBehindAPoolerAnIdentityNeverGetsTwoUsers(t *testing.T) {
	t.Parallel()
	for _, isolation := range []string{"read committed", "repeatable read", "serializable"} {
		t.Run(isolation, func(t *testing.T) {
			t.Parallel()
			r, admin := pooledRig(t, isolation)
			ctx := t.Context()
			var owner string
			require.NoError(t, admin.QueryRowContext(ctx, `SELECT id FROM users WHERE partner_user_id = 'pat'`).Scan(&owner))
			// Triggers fire in the order of their names, so this one holds the sign-in just before identity_is_free.
			_, err := admin.ExecContext(ctx, `
				CREATE FUNCTION await_test() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS
					'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END';
				CREATE TRIGGER await_test BEFORE INSERT ON users FOR EACH ROW EXECUTE FUNCTION await_test()`)
			require.NoError(t, err)
			hold, err := admin.BeginTx(ctx, nil)
			require.NoError(t, err)
			_, err = hold.ExecContext(ctx, `SELECT pg_advisory_xact_lock(1)`)
			require.NoError(t, err)

			identity, signedInAs := inNorth("acme", "7"), make(chan string, 1)
			go func() {
				userID, err := r.signInAs(identity)
				assert.NoError(t, err)
				signedInAs <- userID
			}()
			awaitTrue(t, admin, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'advisory')`)
			r.link(owner, identity)
			require.NoError(t, hold.Rollback())

			assert.Equal(t, owner, <-signedInAs)
			r.requireIdentitiesConsistent()
			r.wholeSignIn("pat")
		})
	}
}
