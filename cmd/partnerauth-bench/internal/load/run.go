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
	inFlight       sync.WaitGroup
	served, failed atomic.Int64
}

// A worker does one operation at a time, over connections of its own.
type worker struct {
	operation Operation
	// due is used only at a fixed rate. Each value starts one operation, and is the time for which that was scheduled.
	due chan time.Time
	tally
}

// Run calls prepare once for each worker, and then measures. Operations that
// are in flight when the time is up, or when ctx ends, finish and are counted.
func Run(ctx context.Context, plan Plan, prepare func() (Operation, error)) (Result, error) {
	workers := make([]*worker, plan.Concurrency)
	for i := range workers {
		operation, err := prepare()
		if err != nil {
			return Result{}, err
		}
		workers[i] = &worker{operation: operation, tally: tally{failures: map[string]int{}}}
	}
	r := &run{Plan: plan, start: time.Now()}
	ctx, cancel := context.WithTimeout(ctx, plan.Duration)
	defer cancel()

	if plan.Rate > 0 {
		r.inFlight.Go(func() { r.startAtFixedRate(ctx, workers) })
	} else {
		for _, w := range workers {
			r.inFlight.Go(func() { r.repeat(ctx, w) })
		}
	}
	r.showProgress(ctx)
	offered := min(time.Since(r.start), plan.Duration)
	r.inFlight.Wait()

	result := summarize(plan, workers, time.Since(r.start))
	result.Unsent = max(0, int(plan.Rate*offered.Seconds())-result.Served-result.Failed)
	return result, nil
}

// repeat starts each of a worker's operations as soon as the last has ended.
func (r *run) repeat(ctx context.Context, w *worker) {
	for ctx.Err() == nil {
		r.perform(w, time.Now())
	}
}

// startAtFixedRate starts each operation when it is due, or as soon after that as a worker is idle.
func (r *run) startAtFixedRate(ctx context.Context, workers []*worker) {
	idle := newPool(workers)
	for _, w := range workers {
		w.due = make(chan time.Time, 1)
		defer close(w.due)
		r.inFlight.Go(func() { r.serveArrivals(w, idle) })
	}
	for arrival := 0; ; arrival++ {
		offset := time.Duration(float64(arrival) / r.Rate * float64(time.Second))
		if offset >= r.Duration {
			return
		}
		due := r.start.Add(offset)
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
		}
		w := idle.take(ctx)
		if w == nil {
			return
		}
		w.due <- due
	}
}

// serveArrivals performs the operations that are handed to a worker, until its channel is closed.
func (r *run) serveArrivals(w *worker, idle *pool) {
	for due := range w.due {
		r.perform(w, due)
		idle.put(w)
	}
}

// perform times an operation from when it was due. That charges a stalled server for the arrivals that it kept waiting.
func (r *run) perform(w *worker, due time.Time) {
	if err := w.operation(); err != nil {
		w.failures[err.Error()]++
		r.failed.Add(1)
		return
	}
	w.latencies = append(w.latencies, time.Since(due))
	r.served.Add(1)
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
