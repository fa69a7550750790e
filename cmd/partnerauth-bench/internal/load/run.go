// Package load repeats an operation at a fixed concurrency or arrival rate, and sums up the outcome.
package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// An Operation is one unit of work. It returns nil only if every answer was right.
// Errors are tallied by their text, which must not vary from call to call.
type Operation func() error

// A Plan says how hard and how long to press.
type Plan struct {
	Concurrency int
	Rate        float64 // starts a second; 0 starts each as soon as the last has ended
	Duration    time.Duration
	Progress    io.Writer // gets a line a second, if set
}

// Validate names the first value that is out of range.
func (p Plan) Validate() error {
	switch {
	case p.Concurrency < 1 || p.Concurrency > 20000:
		return errors.New("--concurrency must be from 1 to 20000")
	case p.Rate != 0 && !(p.Rate >= 0.01 && p.Rate <= 1e6):
		return errors.New("--rate must be from 0.01 to 1000000")
	case p.Duration <= 0 || p.Duration > 24*time.Hour:
		return errors.New("--duration must be positive and at most 24h")
	}
	return nil
}

type run struct {
	Plan
	start          time.Time
	slots          atomic.Int64 // arrivals handed out, at a fixed rate
	served, failed atomic.Int64
}

// Run calls prepare once for each worker, and then measures. Operations that
// are in flight when the time is up, or when ctx ends, finish and are counted.
func Run(ctx context.Context, plan Plan, prepare func() (Operation, error)) (Result, error) {
	operations := make([]Operation, plan.Concurrency)
	for i := range operations {
		var err error
		if operations[i], err = prepare(); err != nil {
			return Result{}, err
		}
	}
	r := &run{Plan: plan, start: time.Now()}
	ctx, cancel := context.WithTimeout(ctx, plan.Duration)
	defer cancel()

	var workers sync.WaitGroup
	tallies := make([]tally, len(operations))
	for i, operation := range operations {
		workers.Go(func() { tallies[i] = r.work(ctx, operation) })
	}
	r.showProgress(ctx)
	offered := min(time.Since(r.start), plan.Duration)
	workers.Wait()

	result := summarize(plan, tallies, time.Since(r.start))
	result.Unsent = max(0, int(plan.Rate*offered.Seconds())-result.Served-result.Failed)
	return result, nil
}

func (r *run) work(ctx context.Context, operation Operation) tally {
	t := tally{failures: map[string]int{}}
	for {
		due, ok := r.next(ctx)
		if !ok {
			return t
		}
		if err := operation(); err != nil {
			t.failures[err.Error()]++
			r.failed.Add(1)
			continue
		}
		t.latencies = append(t.latencies, time.Since(due))
		r.served.Add(1)
	}
}

// next waits for the worker's next turn, and returns when it was due. Timing
// from then charges a stalled server for the arrivals that it kept waiting.
func (r *run) next(ctx context.Context) (due time.Time, ok bool) {
	if r.Rate == 0 {
		return time.Now(), ctx.Err() == nil
	}
	offset := time.Duration(float64(r.slots.Add(1)-1) / r.Rate * float64(time.Second))
	if offset >= r.Duration {
		return due, false
	}
	due = r.start.Add(offset)
	select {
	case <-time.After(time.Until(due)):
	case <-ctx.Done():
	}
	return due, ctx.Err() == nil
}

// showProgress returns when ctx ends.
func (r *run) showProgress(ctx context.Context) {
	if r.Progress == nil {
		<-ctx.Done()
		return
	}
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for before := int64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		served := r.served.Load()
		_, _ = fmt.Fprintf(r.Progress, "%6s of %s  %6d/s  %8d served  %d failed\n",
			time.Since(r.start).Round(time.Second), r.Duration, served-before, served, r.failed.Load())
		before = served
	}
}
