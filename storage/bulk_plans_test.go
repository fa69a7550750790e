//go:build !quick

package storage

import (
	"encoding/json"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/storage/storagetest"
)

// A connection keeps a statement's plan until the table is analyzed again. While a table is small, or has no statistics
// after a restore, all of its indexes look equally cheap. So a plan must not be able to pick one that reads a whole tenant.
func TestSharedStatementsFindRowsOnlyByUniqueKeys(t *testing.T) {
	r, ctx := newSignInRig(t, storagetest.Postgres(t)), t.Context()
	var uniqueIndexes []string
	require.NoError(t, r.read().list(ctx, &uniqueIndexes, `SELECT CAST(CAST(indexrelid AS regclass) AS text) FROM pg_index WHERE indisunique`))
	uniqueIndexes = append(uniqueIndexes, "api_keys_by_tenant") // It holds the key's id, and each query gives both columns.
	checkPlans := func(state string) {
		for name, statement := range map[string]string{
			"issue": bulkIssueSQL, "open": bulkOpenSQL, "redeem": bulkRedeemSQL, "authorize": bulkAuthorizeSQL, "rotate": bulkRotateSQL,
			"find codes":    selectCodeState(r.reader) + ` = ANY ($1)`,
			"find sessions": selectSessionState(r.reader) + ` = ANY ($1)`,
			"find tokens":   selectRefreshState(r.reader) + ` = ANY ($1)`,
		} {
			scans := r.genericPlan(statement).tableScans()
			require.NotEmpty(t, scans, name)
			for _, scan := range scans {
				assert.Contains(t, uniqueIndexes, scan.Index, "%s: %s reads %s", state, name, scan.Table)
				assert.NotEmpty(t, scan.Condition, "%s: %s reads all of %s", state, name, scan.Table)
			}
		}
	}
	checkPlans("never analyzed")
	for users := range 101 {
		if users == 0 || users == 1 || users == 10 || users == 100 {
			_, err := r.writer.ExecContext(ctx, `ANALYZE`)
			require.NoError(t, err)
			checkPlans("analyzed with " + strconv.Itoa(users) + " users")
		}
		require.NoError(t, r.RedeemCode(ctx, redemptionOf(r.issue(strconv.Itoa(users)))))
	}
}

// planNode is a node of EXPLAIN's JSON.
type planNode struct {
	Type      string     `json:"Node Type"`
	Table     string     `json:"Relation Name"`
	Index     string     `json:"Index Name"`
	Condition string     `json:"Index Cond"`
	Children  []planNode `json:"Plans"`
}

func (n planNode) tableScans() (scans []planNode) {
	if n.Table != "" && n.Type != "ModifyTable" {
		scans = append(scans, n)
	}
	for _, child := range n.Children {
		scans = append(scans, child.tableScans()...)
	}
	return scans
}

// genericPlan returns the plan that a connection of the bulk pool makes for a statement with one parameter.
func (r signInRig) genericPlan(statement string) planNode {
	ctx := r.t.Context()
	conn, err := r.lookups.pool.Connx(ctx)
	require.NoError(r.t, err)
	defer func() { assert.NoError(r.t, conn.Close()) }()
	_, err = conn.ExecContext(ctx, `PREPARE explained AS `+statement)
	require.NoError(r.t, err)
	var text []byte
	require.NoError(r.t, conn.GetContext(ctx, &text, `EXPLAIN (FORMAT JSON) EXECUTE explained (NULL)`))
	_, err = conn.ExecContext(ctx, `DEALLOCATE explained`)
	require.NoError(r.t, err)
	var plans []struct{ Plan planNode }
	require.NoError(r.t, json.Unmarshal(text, &plans))
	return plans[0].Plan
}
