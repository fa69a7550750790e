package load

import (
	"errors"
	"math"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// measure runs on synctest's fake clock, so every figure is exact.
func measure(t *testing.T, plan Plan, operation func(call int) error) (result Result) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var err error
		result, err = Run(t.Context(), plan, func() (Operation, error) {
			calls := 0
			return func() error { calls++; return operation(calls) }, nil
		})
		require.NoError(t, err)
	})
	return result
}

func TestFailuresNeverCount(t *testing.T) {
	r := measure(t, Plan{Concurrency: 4, Duration: 995 * time.Millisecond}, func(call int) error {
		time.Sleep(10 * time.Millisecond)
		if call%4 == 0 {
			return errors.New("refused")
		}
		return nil
	})
	require.Equal(t, map[string]int{"refused": 100}, r.Failures)
	require.InDelta(t, 300, r.PerSecond, 0.001)
	require.InDelta(t, 10, r.P99, 0.001)
}

func TestFixedRateChargesAStallToEveryArrivalItDelays(t *testing.T) {
	r := measure(t, Plan{Concurrency: 1, Rate: 100, Duration: time.Second}, func(call int) error {
		if call == 1 {
			time.Sleep(500 * time.Millisecond)
		}
		return nil
	})
	require.Equal(t, 100, r.Served)
	require.InDelta(t, 400, r.P90, 0.01)
}

func TestArrivalsBeyondTheWorkersAreReported(t *testing.T) {
	r := measure(t, Plan{Concurrency: 1, Rate: 100, Duration: time.Second}, func(int) error {
		time.Sleep(105 * time.Millisecond)
		return nil
	})
	require.Equal(t, []int{10, 90}, []int{r.Served, r.Unsent})
}

func TestFixedRateUsesOnlyTheWorkersThatItNeeds(t *testing.T) {
	var used atomic.Int64
	r := measure(t, Plan{Concurrency: 1000, Rate: 100, Duration: time.Second}, func(call int) error {
		if call == 1 {
			used.Add(1)
		}
		time.Sleep(45 * time.Millisecond)
		return nil
	})
	require.Equal(t, 100, r.Served)
	require.EqualValues(t, 5, used.Load())
}

func TestBadPlansAreNamed(t *testing.T) {
	require.ErrorContains(t, Plan{Duration: time.Second}.Validate(), "--concurrency")
	require.ErrorContains(t, Plan{Concurrency: 1}.Validate(), "--duration")
	require.ErrorContains(t, Plan{Concurrency: 1, Duration: time.Second, Rate: math.NaN()}.Validate(), "--rate")
}
