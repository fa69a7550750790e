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
	bulkConnections = 4 + lookupConnections // one for each queue
	bulkTimeout     = 3500 * time.Millisecond

	// briefLocks is a condition that keeps one locked row from holding up a whole batch.
	briefLocks = `(SELECT set_config('lock_timeout', '100ms', true)) IS NOT NULL`
)

type bulkQueues struct {
	issue  *batch.Queue[issueRow, *issuedRow]
	open   *batch.Queue[openRow, *Code]
	redeem *batch.Queue[redeemRow, *doneRow]
	rotate *batch.Queue[rotateRow, *doneRow]
}

func startBulkQueues(pool *sqlx.DB) *bulkQueues {
	return &bulkQueues{
		issue:  batch.Start(bulkWrite[issueRow, issuedRow](pool, bulkIssueSQL)),
		open:   batch.Start(bulkWrite[openRow, Code](pool, bulkOpenSQL)),
		redeem: batch.Start(bulkWrite[redeemRow, doneRow](pool, bulkRedeemSQL)),
		rotate: batch.Start(bulkWrite[rotateRow, doneRow](pool, bulkRotateSQL)),
	}
}

func (b *bulkQueues) close() {
	b.issue.Close()
	b.open.Close()
	b.redeem.Close()
	b.rotate.Close()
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

// bulkQuery has no context to watch, which would cost a goroutine each time: a pool for batches has a
// connection for each queue, and its own time limit.
func bulkQuery[Row any](pool *sqlx.DB, query string, arg any) ([]Row, error) {
	var rows []Row
	if err := pool.SelectContext(context.Background(), &rows, query, arg); err != nil {
		return nil, err
	}
	return rows, nil
}
