package cli

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/bluetread/partnerauth/broker/internal/identity/keyring"
	"github.com/bluetread/partnerauth/storage"
)

func backupCommand() *cobra.Command {
	cmd := verb("backup FILE", "Copy a live SQLite database to a new file", "backup /var/backups/partnerauth-2026-03-01.db",
		func(cmd *cobra.Command, args []string) error {
			loaded, err := loadSettings(cmd)
			if err != nil {
				return err
			}
			if err := storage.BackUp(cmd.Context(), loaded.DatabaseURL, args[0]); err != nil {
				return err
			}
			if err := storage.CheckNotMoved(cmd.Context(), loaded.DatabaseURL); errors.Is(err, storage.ErrMoved) {
				warningsOf(cmd).add("This is no backup of the database in use: " + err.Error() + ".")
			}
			secret := loaded.secretSource()
			return printerFor(cmd).result(map[string]string{"file": args[0], "secret": secret},
				"Wrote %s. Its signing keys open only with the secret in %s: keep a copy of that too, in another place.", args[0], secret)
		})
	return readsOnly(cmd, "DATABASE_URL", "SECRET")
}

// secretSource says where an SQLite installation has its secret.
func (s *settings) secretSource() string {
	if path, _ := storage.SQLitePath(s.DatabaseURL); s.Secret == "" {
		return keyring.SecretFile(path)
	}
	return variablePrefix + "SECRET"
}

func moveCommand() *cobra.Command {
	var targetURL string
	var undo bool
	cmd := verb("move", "Copy an SQLite installation into an empty PostgreSQL database",
		"move --to postgres://partnerauth@db.example/partnerauth", func(cmd *cobra.Command, _ []string) error {
			loaded, err := loadSettings(cmd)
			if err != nil {
				return err
			}
			if undo {
				return undoMove(cmd, loaded)
			}
			return move(cmd, loaded, targetURL)
		})
	cmd.Long = cmd.Short + `, with its keys, users, sessions and audit log.
Stop the gateway first. The SQLite file keeps its data, and refuses every change until --undo.`
	databaseURLFlags(cmd, &targetURL, "to", "the PostgreSQL database")
	cmd.Flags().BoolVar(&undo, "undo", false, "go back to the SQLite file, as it was at the move")
	cmd.MarkFlagsOneRequired("to", "to-file", "undo")
	cmd.MarkFlagsMutuallyExclusive("to", "to-file", "undo")
	return alsoReads(cmd, secretSetting)
}

func undoMove(cmd *cobra.Command, loaded *settings) error {
	if _, isSQLite := storage.SQLitePath(loaded.DatabaseURL); !isSQLite {
		return errors.New("--undo works on the file that was left behind: set " + variablePrefix + "DATABASE_URL back to it")
	}
	if err := storage.UndoMove(cmd.Context(), loaded.DatabaseURL); err != nil {
		return err
	}
	warningsOf(cmd).add("Nothing that was done in PostgreSQL since the move is in this file, revocations included. Bring them back with partnerauth recover --from, before you start the gateway.")
	return printerFor(cmd).result(map[string]bool{"undone": true}, "The SQLite file can be used again.")
}

func move(cmd *cobra.Command, loaded *settings, targetURL string) error {
	if _, isSQLite := storage.SQLitePath(targetURL); isSQLite {
		return errors.New("--to must be a postgres:// URL")
	}
	if err := storage.CheckNotMoved(cmd.Context(), loaded.DatabaseURL); err == nil {
		// Move migrates the file first. That is done here, so that it can be said.
		if err := onDatabase(func(*call) error { return nil })(cmd, nil); err != nil {
			return err
		}
	}
	target, err := storage.Open(cmd.Context(), targetURL, loaded.StorageOptions())
	if err != nil {
		return fmt.Errorf("opening the target database: %w", err)
	}
	defer target.Close()
	p := printerFor(cmd)
	progress := newProgress(p)
	counts, err := storage.Move(cmd.Context(), loaded.DatabaseURL, target, func(c storage.TableCount) { progress.show("Copying "+c.Table, int(c.Rows), 0) })
	progress.clear()
	if err != nil {
		return err
	}
	err = printSlice(p, counts, "TABLE ROWS", func(c storage.TableCount) []string { return []string{c.Table, strconv.FormatInt(c.Rows, 10)} })
	p.note("Moved, and the counts agree. Now set %sDATABASE_URL to the PostgreSQL database.", variablePrefix)
	if loaded.Secret == "" {
		p.note("The signing keys need the same secret there: set %sSECRET_FILE to a copy of %s.", variablePrefix, loaded.secretSource())
	} else {
		p.note("The signing keys need the same secret there: keep %s as it is.", loaded.secretSource())
	}
	return err
}
