package load

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

// A Result is the outcome of a run. Rates and latencies cover served operations only.
type Result struct {
	Scenario    string         `json:"scenario"`
	Concurrency int            `json:"concurrency"`
	Rate        float64        `json:"rate,omitempty"`
	Seconds     float64        `json:"seconds"`
	Served      int            `json:"served"`
	Failed      int            `json:"failed"`
	Unsent      int            `json:"unsent"` // arrivals that found no free worker before the end
	PerSecond   float64        `json:"perSecond"`
	P50         float64        `json:"p50Ms"`
	P90         float64        `json:"p90Ms"`
	P99         float64        `json:"p99Ms"`
	Max         float64        `json:"maxMs"`
	Failures    map[string]int `json:"failures"` // counts by cause
}

// A tally is one worker's record.
type tally struct {
	latencies []time.Duration
	failures  map[string]int
}

func summarize(plan Plan, workers []*worker, elapsed time.Duration) Result {
	r := Result{Concurrency: plan.Concurrency, Rate: plan.Rate, Seconds: elapsed.Seconds(), Failures: map[string]int{}}
	var latencies []time.Duration
	for _, w := range workers {
		latencies = append(latencies, w.latencies...)
		for cause, count := range w.failures {
			r.Failures[cause] += count
			r.Failed += count
		}
	}
	slices.Sort(latencies)
	r.Served = len(latencies)
	r.PerSecond = float64(r.Served) / r.Seconds
	r.P50, r.P90, r.P99 = percentile(latencies, 50), percentile(latencies, 90), percentile(latencies, 99)
	r.Max = percentile(latencies, 100)
	return r
}

// percentile is by nearest rank, in milliseconds.
func percentile(sorted []time.Duration, p float64) float64 {
	if len(sorted) == 0 {
		return 0
	}
	rank := int(math.Ceil(p * float64(len(sorted)) / 100))
	return float64(sorted[rank-1].Microseconds()) / 1000
}

func (r Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %.1f a second (%d served in %.1f s, up to %d in flight)\n", r.Scenario, r.PerSecond, r.Served, r.Seconds, r.Concurrency)
	fmt.Fprintf(&b, "latency: p50 %.2f ms, p90 %.2f ms, p99 %.2f ms, max %.2f ms\n", r.P50, r.P90, r.P99, r.Max)
	fmt.Fprintf(&b, "failed: %d\n", r.Failed)
	for _, cause := range slices.Sorted(maps.Keys(r.Failures)) {
		fmt.Fprintf(&b, "%8d  %s\n", r.Failures[cause], cause)
	}
	if r.Unsent > 0 {
		fmt.Fprintf(&b, "unsent: %d, because every worker was busy; see --concurrency\n", r.Unsent)
	}
	return b.String()
}
