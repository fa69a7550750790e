package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// overloadCallers is the most sign-ins in flight. It is more than any queue of the gateway's holds.
	overloadCallers = 8000
	// headStart lets the other tenant's drivers get their sessions before the flood. A refusal while a driver
	// prepares would stop it, whereas a later one is counted.
	headStart = 500 * time.Millisecond
)

// overload offers each gateway twice the rate that it can serve, and then ten times, from one tenant.
func (b *bench) overload(ctx context.Context) error {
	for _, engine := range b.engines() {
		g, err := b.startGateway(ctx, engine, engine, nil)
		if err != nil {
			return err
		}
		before, err := b.offerTwice(ctx, g)
		if err != nil {
			return err
		}
		if err := b.offerTenTimes(ctx, g, before); err != nil {
			return err
		}
	}
	return nil
}

// capacity measures the rate that a gateway can serve.
func (g *gateway) capacity(ctx context.Context) (measurement, error) {
	return g.drive(ctx, 128, 5*time.Second, "--users-exist")
}

// offer starts sign-ins at a fixed rate, whatever the answers take.
func (g *gateway) offer(ctx context.Context, perSecond float64, duration time.Duration) (measurement, error) {
	return g.drive(ctx, overloadCallers, duration, "--users-exist", "--rate", strconv.Itoa(int(perSecond)))
}

// offerTwice measures the capacity anew in each round, because the machine's speed drifts. It returns the median capacity.
func (b *bench) offerTwice(ctx context.Context, g *gateway) (float64, error) {
	var capacities, shares []float64
	var sent, due, finished, issued float64
	for range b.rounds {
		before, err := g.capacity(ctx)
		if err != nil {
			return 0, err
		}
		twice, err := g.offer(ctx, 2*before.PerSecond, b.duration)
		if err != nil {
			return 0, err
		}
		before.System, twice.System = g.name+" before", g.name+" twice"
		b.report.Runs = append(b.report.Runs, before, twice)
		capacities, shares = append(capacities, before.PerSecond), append(shares, twice.PerSecond/before.PerSecond)
		sent, due = sent+twice.sent(), due+twice.sent()+float64(twice.Unsent)
		finished, issued = finished+float64(twice.Served), issued+twice.sent()-twice.failedWith("partner call")
	}
	b.report.compare(g.name+": twice the load: arrivals sent / arrivals due", sent, due)
	b.report.compare(g.name+": twice the load: rate / before", median(shares), 1)
	b.report.compare(g.name+": twice the load: links that finished / links issued", finished, issued)
	return median(capacities), nil
}

// offerTenTimes floods the gateway while another tenant signs people in and refreshes their tokens. Then it goes back to normal.
func (b *bench) offerTenTimes(ctx context.Context, g *gateway, before float64) error {
	key, err := g.NewTenant("neighbor")
	if err != nil {
		return err
	}
	keysFile := filepath.Join(g.Dir, "neighbor-keys")
	if err := os.WriteFile(keysFile, []byte(key.Key), 0o600); err != nil {
		return err
	}
	var others sync.WaitGroup
	var neighbor [2]measurement
	var neighborErrs [2]error
	for i, scenario := range []string{"signin", "refresh"} {
		others.Go(func() {
			neighbor[i], neighborErrs[i] = g.drive(ctx, 16, headStart+b.duration, scenario, "--users-exist", "--keys-file", keysFile, "--rate", "10")
			neighbor[i].System = g.name + " other " + scenario
		})
	}
	time.Sleep(headStart)
	during, resident, err := b.watchMemory(g, func() (measurement, error) {
		return g.offer(ctx, 10*before, b.duration)
	})
	others.Wait()
	after, afterErr := g.capacity(ctx)
	if err := errors.Join(err, neighborErrs[0], neighborErrs[1], afterErr); err != nil {
		return err
	}
	during.System, after.System = g.name+" ten times", g.name+" after"
	b.report.Runs = append(b.report.Runs, during, neighbor[0], neighbor[1], after)
	fmt.Fprintln(os.Stderr, g.name, "refused:", during.Failures)

	half, served := len(resident)/2, float64(during.Served)
	compare := func(name string, numerator, denominator float64) {
		b.report.compare(g.name+": "+name, numerator, denominator)
	}
	compare("ten times: arrivals sent / arrivals due", during.sent(), during.sent()+float64(during.Unsent))
	compare("arrivals served or shed with 503 / sent", served+during.failedWith("status 503"), during.sent())
	compare("ten times: rate / before", during.PerSecond, before)
	compare("links that finished / links issued", served, during.sent()-during.failedWith("partner call"))
	compare("another tenant's sign-ins served / sent", float64(neighbor[0].Served), neighbor[0].sent())
	compare("refreshes served / sent", float64(neighbor[1].Served), neighbor[1].sent())
	compare("peak memory in the second half / in the first", slices.Max(resident[half:]), slices.Max(resident[:half]))
	compare("rate right after / before", after.PerSecond, before)
	return nil
}

func (m measurement) sent() float64 { return float64(m.Served + m.Failed) }

func (m measurement) failedWith(words string) (count float64) {
	for cause, failed := range m.Failures {
		if strings.Contains(cause, words) {
			count += float64(failed)
		}
	}
	return count
}
