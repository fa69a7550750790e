package main

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
)

// shortPlan allows slow answers, because other packages' tests share the machine.
func shortPlan(t *testing.T, engine, gateway string, faults int) plan {
	t.Helper()
	return plan{
		engine: engine, gateway: gateway, dir: t.TempDir(), seed: 1, wantSignIns: 600, faults: faults, actors: 4,
		longestFault: time.Second, answerWithin: 15 * time.Second, progress: io.Discard,
	}
}

func TestShortRunKeepsThePromises(t *testing.T) {
	gateway, err := rig.Build(t.TempDir(), "partnerauth")
	require.NoError(t, err)
	for engine, faults := range faultsOn {
		t.Run(engine, func(t *testing.T) {
			t.Parallel()
			v, err := shortPlan(t, engine, gateway, len(faults)).execute(t.Context())
			require.NoError(t, err)
			if len(v.violations) > 0 {
				t.Fatal(v)
			}
			require.Greater(t, v.posts, v.changes, "the receiver refused some")
			require.Greater(t, v.changes, v.users)
			require.Positive(t, v.bystanders)
			for _, fault := range faults {
				require.Positive(t, v.faultCounts[fault.name], fault.name)
			}
			for _, revocation := range []op{opRevoke, opLogout, opDisable, opSuspend, opRevokeKey, opWithdraw, opIdentityCheck} {
				require.Positive(t, v.outcomes[revocation][done], revocation)
			}
		})
	}
}

// Without the guard, the stuck tabs hold every connection until they time out. database/sql then gives each one to a
// random waiter, so in an occasional run all of the bystander's few requests are served just in time.
func TestTheBystanderSuffersWithoutItsGuard(t *testing.T) {
	t.Parallel()
	g := guards["lock-timeout"]
	gateway, err := g.buildWithout(t.TempDir())
	require.NoError(t, err)
	const runs = 6
	for seed := range uint64(runs) {
		p := shortPlan(t, onPostgres, gateway, 1)
		// The lock must outlast a request's four seconds, and the stuck tabs' retries.
		p.seed, p.only, p.longestFault, p.wantSignIns = seed+1, "lock one session", 9*time.Second, 50
		v, err := p.execute(t.Context())
		require.NoError(t, err)
		if v.broke(g.keeps) {
			return
		}
		t.Log(v)
	}
	t.Fatalf("the bystander came through %d runs unharmed", runs)
}

// This guard's absence shows in every run; the others' depend on a race or a crash.
func TestRunFailsWithoutAGuard(t *testing.T) {
	g := guards["session-sweep"]
	gateway, err := g.buildWithout(t.TempDir())
	require.NoError(t, err)
	v, err := shortPlan(t, onSQLite, gateway, 0).execute(t.Context())
	require.NoError(t, err)
	require.True(t, v.broke(g.keeps), "%s", v)
}

func TestEveryGuardIsStillInTheSource(t *testing.T) {
	for name, g := range guards {
		_, _, err := g.remove()
		require.NoError(t, err, name)
	}
}
