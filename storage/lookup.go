package storage

import (
	"context"

	"github.com/jmoiron/sqlx"
	"github.com/lib/pq"

	"github.com/bluetread/partnerauth/storage/internal/batch"
)

const lookupConnections = 3 // one for each queue

// lookups are the reads of a sign-in. Callers that wait together share one, which on PostgreSQL saves
// round trips, and on SQLite reading the same pages again after every commit.
type lookups struct {
	// pool is theirs alone, so that no operator's query holds up a sign-in.
	pool     *sqlx.DB
	codes    *batch.Queue[string, *CodeState]
	sessions *batch.Queue[string, *SessionState]
	tokens   *batch.Queue[string, *RefreshState]
}

func startLookups(pool *sqlx.DB) *lookups {
	return &lookups{
		pool:     pool,
		codes:    batch.Start(lookUp[CodeState](pool, selectCodeState)),
		sessions: batch.Start(lookUp[SessionState](pool, selectSessionState)),
		tokens:   batch.Start(lookUp[RefreshState](pool, selectRefreshState)),
	}
}

func (l *lookups) close() error {
	l.codes.Close()
	l.sessions.Close()
	l.tokens.Close()
	return l.pool.Close()
}

// lookUp completes a query that ends in its id column. An id's output is nil if it has no row.
func lookUp[Row keyed](pool *sqlx.DB, query string) batch.Func[string, *Row] {
	among, asList := ` IN (SELECT value FROM json_each(?))`, func(ids []string) any { return List(ids) }
	if pool.DriverName() == "postgres" {
		among, asList = ` = ANY ($1)`, func(ids []string) any { return pq.StringArray(ids) }
	}
	query += among
	return func(ids []string) ([]*Row, error) {
		rows, err := bulkQuery[Row](pool, query, asList(ids))
		byID := make(map[string]*Row, len(rows))
		for i := range rows {
			byID[rows[i].key()] = &rows[i]
		}
		outputs := make([]*Row, len(ids))
		for i, id := range ids {
			outputs[i] = byID[id]
		}
		return outputs, err
	}
}

func findByID[Row any](ctx context.Context, queue *batch.Queue[string, *Row], id string) (Row, error) {
	var none Row
	if id == "" || !isStorable(id) {
		return none, ErrNotFound // and it must not fail the batch
	}
	found, err := queue.Do(ctx, id)
	if err != nil {
		return none, classify(err)
	}
	if found == nil {
		return none, ErrNotFound
	}
	return *found, nil
}
