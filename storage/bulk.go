package storage

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/lib/pq"

	"github.com/bluetread/partnerauth/storage/internal/batch"
)

// On PostgreSQL, everyone who is waiting for the same step of a sign-in is served by one statement.
// A bulk write handles only the plain case. Whoever it leaves out (a refusal, a lost race, a locked
// row, a batch that failed) goes on to the step's transaction, which is the same code as on SQLite
// and has the last word.

const (
	bulkConnections = 7 // one for each queue
	bulkTimeout     = 3500 * time.Millisecond

	// briefLocks is a condition that keeps one locked row from holding up a whole batch.
	briefLocks = `(SELECT set_config('lock_timeout', '100ms', true)) IS NOT NULL`
)

type bulkQueues struct {
	pool     *sqlx.DB
	issue    *batch.Queue[issueRow, *issuedRow]
	open     *batch.Queue[openRow, *Code]
	redeem   *batch.Queue[redeemRow, *doneRow]
	rotate   *batch.Queue[rotateRow, *doneRow]
	codes    *batch.Queue[string, *CodeState]
	sessions *batch.Queue[string, *SessionState]
	tokens   *batch.Queue[string, *RefreshState]
}

func startBulkQueues(pool *sqlx.DB) *bulkQueues {
	return &bulkQueues{
		pool:     pool,
		issue:    batch.Start(bulkWrite[issueRow, issuedRow](pool, bulkIssueSQL)),
		open:     batch.Start(bulkWrite[openRow, Code](pool, bulkOpenSQL)),
		redeem:   batch.Start(bulkWrite[redeemRow, doneRow](pool, bulkRedeemSQL)),
		rotate:   batch.Start(bulkWrite[rotateRow, doneRow](pool, bulkRotateSQL)),
		codes:    batch.Start(bulkRead[CodeState](pool, selectCodeState+` = ANY ($1)`)),
		sessions: batch.Start(bulkRead[SessionState](pool, selectSessionState+` = ANY ($1)`)),
		tokens:   batch.Start(bulkRead[RefreshState](pool, selectRefreshState+` = ANY ($1)`)),
	}
}

func (b *bulkQueues) close() error {
	for _, queue := range []interface{ Close() }{b.issue, b.open, b.redeem, b.rotate, b.codes, b.sessions, b.tokens} {
		queue.Close()
	}
	return b.pool.Close()
}

// keyed matches a bulk statement's output rows to its input rows.
type keyed interface{ key() string }

// doneRow is the output of a bulk write that has nothing to report but success.
type doneRow struct {
	ID string `db:"id"`
}

func (r doneRow) key() string { return r.ID }

// bulkWrite passes the inputs to query as a JSON array. An input's output is nil if it was left out.
func bulkWrite[In, Out keyed](pool *sqlx.DB, query string) batch.Func[In, *Out] {
	return func(inputs []In) ([]*Out, error) {
		// Only the first input for a row takes part, so that one write never has two winners.
		position := make(map[string]int, len(inputs))
		distinct := make([]In, 0, len(inputs))
		for i, input := range inputs {
			if _, seen := position[input.key()]; !seen {
				position[input.key()] = i
				distinct = append(distinct, input)
			}
		}
		encoded, err := json.Marshal(distinct)
		if err != nil {
			return nil, err
		}
		outputs := make([]*Out, len(inputs))
		rows, err := bulkQuery[Out](pool, query, string(encoded))
		if rolledBack(err) {
			return outputs, nil
		}
		for i, row := range rows {
			outputs[position[row.key()]] = &rows[i]
		}
		return outputs, err
	}
}

// rolledBack reports that the server refused a statement, so that it certainly wrote nothing.
func rolledBack(err error) bool {
	serverErr, ok := errors.AsType[*pq.Error](err)
	return ok && serverErr.Severity == "ERROR"
}

// bulkRead passes the ids to query as an array. An id's output is nil if it has no row.
func bulkRead[Out keyed](pool *sqlx.DB, query string) batch.Func[string, *Out] {
	return func(ids []string) ([]*Out, error) {
		rows, err := bulkQuery[Out](pool, query, pq.StringArray(ids))
		byID := make(map[string]*Out, len(rows))
		for i, row := range rows {
			byID[row.key()] = &rows[i]
		}
		outputs := make([]*Out, len(ids))
		for i, id := range ids {
			outputs[i] = byID[id]
		}
		return outputs, err
	}
}

func bulkQuery[Row any](pool *sqlx.DB, query string, arg any) ([]Row, error) {
	ctx, cancel := context.WithTimeout(context.Background(), bulkTimeout)
	defer cancel()
	var rows []Row
	if err := pool.SelectContext(ctx, &rows, query, arg); err != nil {
		return nil, err
	}
	return rows, nil
}

// findByID reads one row of a sign-in: through queue on PostgreSQL, and by query on SQLite.
func findByID[Row any](ctx context.Context, s *Store, queue func(*bulkQueues) *batch.Queue[string, *Row], query, id string) (Row, error) {
	var row Row
	if !isStorable(id) {
		return row, ErrNotFound // and it must not fail the batch
	}
	if !s.onPostgres() {
		err := s.read().get(ctx, &row, query, id)
		return row, err
	}
	found, err := queue(s.bulk).Do(ctx, id)
	if err != nil {
		return row, classify(err)
	}
	if found == nil {
		return row, ErrNotFound
	}
	return *found, nil
}
