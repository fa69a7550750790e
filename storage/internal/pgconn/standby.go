package pgconn

import (
	"errors"

	"github.com/lib/pq"
)

const standbyMark = "the server is a standby in recovery, not the primary"

var errStandby = errors.New(standbyMark)

// onPrimary is the guard that makes a read fail on a standby, as a write does by itself. A direct connection does
// without it: one check is enough there, since a primary must restart to become a standby.
var onPrimary = failIf(`pg_is_in_recovery()`, standbyMark)

// standbyError returns a cause if err is a standby's answer to a write, to BEGIN READ WRITE or to onPrimary.
func standbyError(err error) error {
	if failedWithMark(err, standbyMark) {
		return errStandby
	}
	serverErr, ok := errors.AsType[*pq.Error](err)
	if ok && (serverErr.Code.Name() == "read_only_sql_transaction" || serverErr.Code.Name() == "feature_not_supported") {
		return err
	}
	return nil
}
