// Command conformance takes the gateway through the plans of an OpenID Foundation conformance suite that
// is already running on this machine. `make conformance` runs it.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"strings"

	"github.com/spf13/pflag"
)

func main() {
	address := pflag.String("suite", "https://localhost:8443", "the suite's base URL; SSL_CERT_FILE may name its certificate")
	only := pflag.String("only", "", "run the modules whose \"PLAN MODULE\" holds this text")
	pflag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, suite(strings.TrimSuffix(*address, "/")), *only)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "conformance:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, s suite, only string) error {
	var server struct{ Version string }
	if err := s.call(ctx, http.MethodGet, "server", nil, nil, &server); err != nil {
		return fmt.Errorf("no suite answers at %s: %w", s, err)
	}
	table := fmt.Sprintf("\nSuite %s\n\n| Plan | Passed | For review | Warned | Skipped | Failed |\n|---|---|---|---|---|---|\n", server.Version)
	var modules, failed int
	for _, p := range plans {
		results, err := runPlan(ctx, s, p, only)
		if err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
		table += fmt.Sprintf("| `%s` | %d | %d | %d | %d | %d |\n",
			p.name, results[passed], results[forReview], results[warned], results[skipped], results[failure])
		failed += results[failure]
		for _, count := range results {
			modules += count
		}
	}
	fmt.Print(table)
	if failed > 0 || modules == 0 {
		return fmt.Errorf("%d of %d modules failed", failed, modules)
	}
	return nil
}

// runPlan prints each module's result with the suite's remarks, and counts the results.
func runPlan(ctx context.Context, s suite, p plan, only string) (_ map[result]int, err error) {
	g, err := startGateway(s, p.backchannel)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, g.close()) }()
	created, err := s.createPlan(ctx, p.name+planSuffix, p.variant, g.fillIn(p.settings))
	if err != nil {
		return nil, err
	}
	results := map[result]int{}
	for _, m := range created.Modules {
		if !strings.Contains(p.name+" "+m.Name, only) {
			continue
		}
		id, err := s.startModule(ctx, created.ID, m)
		if err != nil {
			return nil, err
		}
		var ours error
		if p.drive != nil {
			ours = p.drive(g, ctx, id, m.Name)
		}
		outcome, err := s.result(ctx, id)
		err = cmp.Or(ours, err)
		if err != nil {
			outcome = failure
		}
		results[outcome]++
		fmt.Printf("%-8s %s %s\n", outcome, p.name, m.Name)
		if err != nil {
			fmt.Println("         " + err.Error())
		}
		remarks, err := s.remarks(ctx, id)
		if err != nil {
			return nil, err
		}
		for _, remark := range remarks {
			fmt.Println("         " + remark)
		}
	}
	return results, nil
}
