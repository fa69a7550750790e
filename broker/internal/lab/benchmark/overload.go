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

// overload finds the rate that can be served, offers twice and then ten times that from one tenant, and goes back
// to normal. At ten times, another tenant signs people in and refreshes their tokens.
func (b *bench) overload(ctx context.Context) error {
	for _, engine := range b.engines() {
		g, err := b.startGateway(ctx, engine, engine, nil)
		if err != nil {
			return err
		}
		if err := b.overloadOne(ctx, g); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) overloadOne(ctx context.Context, g *gateway) error {
	const (
		// callers is the most sign-ins in flight. It is more than any queue of the gateway's holds.
		callers = 8000
		// headStart lets the other tenant's drivers get their sessions before the flood. A refusal while a driver
		// prepares would stop it, whereas a later one is counted.
		headStart = 500 * time.Millisecond
	)
	key, err := g.NewTenant("neighbor")
	keysFile := filepath.Join(g.Dir, "neighbor-keys")
	if err := errors.Join(err, os.WriteFile(keysFile, []byte(key.Key), 0o600)); err != nil {
		return err
	}
	before, err := g.drive(ctx, 128, 5*time.Second, "--users-exist")
	if err != nil {
		return err
	}
	twice, err := g.drive(ctx, callers, b.duration, "--users-exist", "--rate", strconv.Itoa(int(2*before.PerSecond)))
	if err != nil {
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
		return g.drive(ctx, callers, b.duration, "--users-exist", "--rate", strconv.Itoa(int(10*before.PerSecond)))
	})
	others.Wait()
	after, afterErr := g.drive(ctx, 128, 5*time.Second, "--users-exist")
	if err := errors.Join(err, neighborErrs[0], neighborErrs[1], afterErr); err != nil {
		return err
	}
	before.System, twice.System, during.System, after.System = g.name+" before", g.name+" twice", g.name+" ten times", g.name+" after"
	b.report.Runs = append(b.report.Runs, before, twice, during, neighbor[0], neighbor[1], after)
	fmt.Fprintln(os.Stderr, g.name, "refused:", during.Failures)

	half, served := len(resident)/2, float64(during.Served)
	compare := func(name string, numerator, denominator float64) {
		b.report.compare(g.name+": "+name, numerator, denominator)
	}
	compare("twice the load: arrivals sent / arrivals due", twice.sent(), twice.sent()+float64(twice.Unsent))
	compare("twice the load: rate / before", twice.PerSecond, before.PerSecond)
	compare("twice the load: links that finished / links issued", float64(twice.Served), twice.sent()-twice.failedWith("partner call"))
	compare("ten times: arrivals sent / arrivals due", during.sent(), during.sent()+float64(during.Unsent))
	compare("arrivals served or shed with 503 / sent", served+during.failedWith("status 503"), during.sent())
	compare("ten times: rate / before", during.PerSecond, before.PerSecond)
	compare("links that finished / links issued", served, during.sent()-during.failedWith("partner call"))
	compare("another tenant's sign-ins served / sent", float64(neighbor[0].Served), neighbor[0].sent())
	compare("refreshes served / sent", float64(neighbor[1].Served), neighbor[1].sent())
	compare("peak memory in the second half / in the first", slices.Max(resident[half:]), slices.Max(resident[:half]))
	compare("rate right after / before", after.PerSecond, before.PerSecond)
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
