package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/recovery"
)

func recoverCommand() *cobra.Command {
	var in recovery.Request
	cmd := verb("recover", "Make a restored backup safe to serve, and repeat the changes since it",
		"recover --from sqlite:replaced/partnerauth.db --dry-run\nrecover --from postgres://partnerauth@db.example/old --skip 1kq8v3m0x7d2h9c4t6rb",
		onDatabase(func(c *call) error {
			result, err := c.Recovery.Recover(c.ctx, c.actor, in)
			if err != nil {
				return err
			}
			return c.printRecovery(result)
		}))
	cmd.Long = cmd.Short + `.
Run it before any replica starts. It ends every link and session, and replaces the signing keys.

The database that the backup replaces may be damaged, and is only read. A row that it merely lacks is no withdrawal,
and where the two disagree about access, the stricter one wins. It is all or nothing, and safe to run twice.`
	databaseURLFlags(cmd, &in.From, "from", "the database that the backup replaces")
	cmd.Flags().StringSliceVar(&in.Skip, "skip", nil, "leave out what the request with this `id` did, as \"audit list\" shows it; may be repeated")
	cmd.Flags().BoolVar(&in.DryRun, "dry-run", false, "say what would be done, and change nothing")
	return alsoReads(cmd, secretSetting)
}

func (p printer) printRecovery(result recovery.Result) error {
	if p.json {
		return p.record(result, nil)
	}
	lines := []string{fmt.Sprintf("%s %s and %s, and %s the signing keys.", either(result.DryRun, "Would end", "Ended"),
		display.Counted(int(result.Sessions), "session"), display.Counted(int(result.Links), "link"), either(result.DryRun, "replace", "replaced"))}
	section := func(title string, items []string) {
		if len(items) > 0 {
			lines = append(lines, "", title)
		}
		for _, item := range items {
			lines = append(lines, "  "+terminalSafe(item))
		}
	}
	var changes []string
	for _, change := range slices.Sorted(maps.Keys(result.Changes)) {
		changes = append(changes, fmt.Sprintf("%s: %d", change, result.Changes[change]))
	}
	section(either(result.DryRun, "Would take from the source:", "Taken from the source:"), changes)
	section("The stricter of the two holds:", result.KeptStricter)
	section("Could not be recovered:", result.NotRecovered)
	if !result.DryRun {
		section("Next:", result.Next)
	}
	_, err := fmt.Fprintln(p.out, strings.Join(lines, "\n"))
	return err
}

func downgradeCommand() *cobra.Command {
	var dryRun bool
	cmd := verb("downgrade", "Let the previous release open the database, with all of its data", "downgrade --dry-run\ndowngrade",
		onDatabaseAsItIs(func(c *call) error {
			result, err := c.Recovery.Downgrade(c.ctx, c.actor, dryRun)
			switch {
			case err != nil:
				return err
			case result.From == result.To:
				return c.result(result, "The schema is at version %d, which the previous release opens already.", result.To)
			case dryRun:
				return c.result(result, "Would set the schema from version %d to %d. Nothing is in use that the previous release would not enforce.", result.From, result.To)
			}
			return c.result(result, "The schema is at version %d, and the previous release can start. "+
				"Use only its binary now: nearly any command of this one upgrades the database again.", result.To)
		}))
	cmd.Long = cmd.Short + `.
It deletes nothing, and running replicas go on serving. It refuses while anything is in use that the previous release
would not enforce, and names it.`
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "say what would be done, and change nothing")
	return cmd
}
