package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/operator/diagnose"
	"github.com/bluetread/partnerauth/broker/internal/operator/files"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
)

func auditCommand() *cobra.Command {
	return noun("audit", "Read the audit log", auditList(), auditExport(), auditExplain())
}

const eventHeader = "TIME EVENT TENANT USER ACTOR REASON REQUEST DETAIL"

func eventRow(e auditlog.Event) []string {
	return []string{when(e.Time), e.Event, e.Tenant, cmp.Or(e.UserID, e.Email, e.Sub), e.Actor, e.Reason, e.RequestID, e.Detail}
}

func auditList() *cobra.Command {
	var query ops.AuditQuery
	var limit uint
	var follow bool
	var cursor string
	cmd := verb("list", "List events, newest first", "audit list --tenant north-trucks --refused --since 2h\naudit list --follow --cursor latest --json", onDatabase(func(c *call) error {
		if follow {
			return c.printAsTheyCome(atMost(limit, c.followAudit(query, cursor)))
		}
		events := paging.All(func(page paging.Request) (paging.Page[auditlog.Event], error) {
			return c.Ops.Events(c.ctx, c.actor, query, page)
		})
		return printList(c.printer, atMost(limit, events), eventHeader, eventRow)
	}))
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("cursor") && !follow {
			return usageError(cmd, errors.New("--cursor goes with --follow"))
		}
		return nil
	}
	fieldFlags(cmd, &query)
	cmd.Flags().UintVar(&limit, "limit", 0, "stop after this `number` of events (default all)")
	cmd.Flags().BoolVar(&follow, "follow", false, "list oldest first, miss nothing, and wait for more; with --json, print one event on each line")
	cmd.Flags().StringVar(&cursor, "cursor", "", "follow from after the event with this `id`, or from latest (default from the oldest)")
	return cmd
}

// atMost stops after limit items. A limit of zero means all of them.
func atMost[Item any](limit uint, items iter.Seq2[Item, error]) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		var count uint
		for item, err := range items {
			count++
			if !yield(item, err) || count == limit {
				return
			}
		}
	}
}

func auditExport() *cobra.Command {
	var query ops.AuditQuery
	cmd := exportVerb("CSV", "Write events as CSV", "audit export --tenant north-trucks --since 30d --output audit.csv",
		func(c *call, to io.Writer) error { return files.ExportEvents(c.ctx, c.Ops, c.actor, query, to) })
	fieldFlags(cmd, &query)
	return cmd
}

func auditExplain() *cobra.Command {
	var query diagnose.DiagnosisQuery
	cmd := verb("explain WHO", "Say why a person could not sign in, from a request id, sub, partner's user id or email",
		"audit explain pat@dealer.example", onDatabase(func(c *call) error {
			query.Query = c.args[0]
			diagnosis, err := c.Diagnoses.Diagnose(c.ctx, c.actor, query)
			if err != nil || c.json {
				return c.record(diagnosis, err)
			}
			for _, finding := range diagnosis.Findings {
				fmt.Fprintln(c.out, terminalSafe(finding))
			}
			if len(diagnosis.Events) == 0 {
				return nil
			}
			fmt.Fprintln(c.out)
			return printSlice(c.printer, diagnosis.Events, "TIME TENANT USER REQUEST WHAT", func(e auditlog.Event) []string {
				return []string{when(e.Time), e.Tenant, cmp.Or(e.UserID, e.Email, e.Sub), e.RequestID, strings.TrimSpace(e.Summary + " " + e.FurtherDetail())}
			})
		}))
	fieldFlags(cmd, &query)
	return cmd
}
