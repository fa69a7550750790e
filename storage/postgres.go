package storage

import (
	"cmp"
	"database/sql"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/bluetread/partnerauth/storage/internal/pgconn"
)

const (
	defaultMaxConnections = 8
	statementTimeout      = 10 * time.Minute
	connectionLifetime    = 30 * time.Minute

	// These settings are made on each direct connection. Behind a pooler they are left out, which costs only speed:
	// pgconn sees to the isolation level there.
	generalSetup = `SET jit = off; SET default_transaction_isolation = 'read committed'`
	// Bulk statements always look rows up by key, so we forbid every other plan. Otherwise a statement that was
	// prepared while its table was small would scan that table, and keep doing so as it grows.
	bulkSetup = generalSetup + `; SET statement_timeout = '3s'; SET plan_cache_mode = force_generic_plan;
		SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_mergejoin = off`
)

func openPostgres(databaseURL string, options Options) (*Store, error) {
	database, err := pgconn.Parse(databaseURL)
	if err != nil {
		return nil, err
	}
	// Two at least: migrating holds a lock on one connection and works on another.
	size := max(cmp.Or(options.MaxConnections, defaultMaxConnections), 2)
	general := postgresPool(&pgconn.Connector{Database: database, Pooler: options.Pooler, Setup: generalSetup, Timeout: statementTimeout}, size)
	bulk := postgresPool(&pgconn.Connector{Database: database, Pooler: options.Pooler, Setup: bulkSetup, Prepare: true, Timeout: bulkTimeout}, bulkConnections)
	return &Store{
		postgres: database, reader: general, writer: general, lookups: startLookups(bulk), bulk: startBulkQueues(bulk),
		retrySlots: make(chan struct{}, max(1, size/4)),
	}, nil
}

func postgresPool(connector *pgconn.Connector, size int) *sqlx.DB {
	pool := sqlx.NewDb(sql.OpenDB(connector), "postgres")
	pool.SetMaxOpenConns(size)
	pool.SetMaxIdleConns(size)
	pool.SetConnMaxLifetime(connectionLifetime)
	return pool
}
