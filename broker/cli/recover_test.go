package cli

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/operator/doctor"
	"github.com/bluetread/partnerauth/storage"
	"github.com/bluetread/partnerauth/storage/storagetest"
)

func TestOnlyDoctorAndBackupLeaveAnOlderSchemaAsItIs(t *testing.T) {
	t.Parallel()
	for _, version := range []int{1, 8, 14} {
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			storagetest.Each(t, func(t *testing.T, databaseURL string) {
				db := database(databaseURL)
				restoreFixture(t, fmt.Sprintf("testdata/schema-%d/%s", version, filepath.Base(t.Name())), databaseURL)
				found := db.complaints(t)
				delete(found, "durability") // The tests' PostgreSQL need not sync.
				assert.Equal(t, map[string]string{"schema": doctor.Warning}, found)
				db.run("backup", filepath.Join(t.TempDir(), "copy.db"))
				run("__complete", "tenant", "show", "--database-url", databaseURL, "")
				assert.Contains(t, db.run("downgrade").out, "opens already")

				assert.Regexp(t, fmt.Sprintf(`^partnerauth: warning: Upgraded .* from version %d .*partnerauth downgrade`, version), db.run("tenant", "list", "--json").notes)
				assert.Contains(t, db.run("downgrade", "--dry-run").out, "Would set")
				assert.Empty(t, db.run("tenant", "list", "--json").notes)
				assert.EqualValues(t, 14, db.must(t, "downgrade")["to"])
				assert.Contains(t, db.run("tenant", "list").notes, "from version 14")
			})
		})
	}
}

// backedUp returns an SQLite installation with the users 1 to 3, who are Technicians, and the place for its backup.
func backedUp(t *testing.T) (live, backup database) {
	live, backup = database(storagetest.SQLite(t)), database(storagetest.SQLite(t))
	live.onboard(t)
	live.importUsers(t, "1,Technician", "2,Technician", "3,Technician")
	return live, backup
}

func (d database) importUsers(t *testing.T, rows ...string) {
	file := filepath.Join(t.TempDir(), "users.csv")
	require.NoError(t, os.WriteFile(file, []byte("userId,roles,email,firstName,lastName\n"+strings.Join(append(rows, ""), ",pat@dealer.example,Pat,Example\n")), 0o600))
	d.must(t, "user", "import", "--update", "--tenant", "dealer", "--provider", "karmak", file)
}

func (d database) file() string {
	path, _ := storage.SQLitePath(string(d))
	return path
}

func (d database) runAll(t *testing.T, lines ...string) {
	t.Helper()
	for _, line := range lines {
		d.must(t, strings.Fields(strings.Replace(line, "USER", "--tenant dealer --provider karmak", 1))...)
	}
}

func (d database) people(t *testing.T) (people []string) {
	for _, user := range d.list(t, "user", "list") {
		people = append(people, fmt.Sprint(user["userId"], user["roles"], user["active"]))
	}
	return people
}

func TestRecoverKeepsTheStricterStateAndSaysSo(t *testing.T) {
	t.Parallel()
	live, backup := backedUp(t)
	key := live.must(t, "key", "create", "--tenant", "dealer", "--provider", "karmak", "--allow-ip", "10.0.0.0/24", "--expires", "30d")["id"].(string)
	live.runAll(t, "user disable USER 1", "tenant create south --client bscheduler --require-mfa", "tenant suspend south", "tenant admit dealer karmak",
		"role define Old", "backup "+backup.file(),
		"user enable USER 1", "user update USER 2 --role Admin", "user update USER 3 --role User", "tenant resume south", "tenant update south --require-mfa=false --name South",
		"key update "+key+" --allow-ip 10.0.0.0/8 --scope login,manage --expires 90d", "tenant unadmit dealer karmak", "tenant admit south acme", "role undefine Old", "role define New",
		"role set 11 New --provider karmak --tenant dealer", "client update bscheduler --redirect-uri https://new.example/callback", "webhook create https://hook.example")

	before := backup.contents(t)
	planned := backup.must(t, "recover", "--from", string(live), "--dry-run")
	assert.Equal(t, before, backup.contents(t))
	source := live.contents(t)
	done := backup.must(t, "recover", "--from", string(live))
	assert.Equal(t, source, live.contents(t))
	assert.Equal(t, planned["changes"], done["changes"])
	assert.Len(t, done["keptStricter"], 4, "two users, a tenant and a key")
	assert.Empty(t, done["notRecovered"])

	assert.Equal(t, []string{"1[Technician] false", "2[Technician] true", "3[User] true"}, backup.people(t))
	assert.Subset(t, backup.must(t, "key", "show", key), map[string]any{"allowIps": []any{"10.0.0.0/24"}, "scopes": []any{"login"}})
	assert.Subset(t, backup.must(t, "tenant", "show", "south"), map[string]any{"suspended": true, "requireMfa": true, "name": "South"})
	backup.runAll(t, "tenant resume south", "tenant update south --require-mfa=false", "user enable USER 1")
	assert.Contains(t, backup.run("recover", "--from", string(live)).notes, "nothing more is taken")
	assert.Equal(t, live.run("config", "export").out, backup.run("config", "export").out)
	assert.Contains(t, backup.people(t), "1[Technician] true")
}

func TestRecoverSkipsOnlyWhatOneRequestDid(t *testing.T) {
	t.Parallel()
	live, backup := backedUp(t)
	live.runAll(t, "backup "+backup.file(), "user update USER 3 --role User")
	live.importUsers(t, "1,User", "2,User", "wrong,Admin")
	request := live.list(t, "audit", "list", "--event", "users.imported")[0]["requestId"].(string)
	live.runAll(t, "user disable USER 2")
	live.importUsers(t, "right,User")

	backup.must(t, "recover", "--from", string(live), "--skip", request)
	assert.Equal(t, []string{"1[Technician] true", "2[Technician] false", "3[User] true", "right[User] true"}, backup.people(t))
	assert.NotContains(t, backup.complaints(t), "users")
	assert.Contains(t, backup.run("recover", "--from", string(live)).notes, "with other requests skipped")
}

func TestRecoverReadsWhatIsLeftOfASource(t *testing.T) {
	t.Parallel()
	for _, damage := range []string{
		`DROP TABLE users`, `DROP TABLE users; DROP TABLE events; DROP TABLE pending_events; DROP TABLE api_keys; DROP TABLE withdrawals`, `DROP TABLE audit_events`,
	} {
		live, backup := backedUp(t)
		key := live.list(t, "key", "list")[0]["id"].(string)
		live.runAll(t, "backup "+backup.file(), "user disable USER 1", "user erase USER 2", "key revoke "+key)
		_, err := openSQL(t, string(live)).Exec(damage)
		require.NoError(t, err)

		assert.Contains(t, backup.run("recover", "--from", string(live)).out, "could not be read whole", damage)
		assert.Equal(t, []string{"1[Technician] false", "3[Technician] true"}, backup.people(t), damage)
		assert.Equal(t, "revoked", backup.must(t, "key", "show", key)["status"], damage)
	}
}

func TestRecoverReadsBothSidesOfADamagedPage(t *testing.T) {
	t.Parallel()
	live, backup := backedUp(t)
	live.runAll(t, "backup "+backup.file())
	var rows []string
	for i := range 600 {
		rows = append(rows, fmt.Sprintf("new-%03d,User", i))
	}
	live.importUsers(t, rows...)
	db := openSQL(t, string(live))
	_, err := db.Exec(`DELETE FROM pending_events; VACUUM`)
	require.NoError(t, errors.Join(err, db.Close()))
	content, err := os.ReadFile(live.file())
	require.NoError(t, err)
	const pageSize = 4096
	page := bytes.Index(content, []byte("new-300pat@")) / pageSize
	require.Positive(t, page)
	clear(content[page*pageSize : (page+1)*pageSize])
	require.NoError(t, os.WriteFile(live.file(), content, 0o600))

	assert.Contains(t, backup.run("recover", "--from", string(live)).out, "table users could not be read whole")
	people := backup.people(t)
	assert.Subset(t, people, []string{"new-000[User] true", "new-260[User] true", "new-340[User] true", "new-599[User] true"})
	assert.NotContains(t, people, "new-300[User] true")
}

func TestRecoverRefusesASlipAndChangesNothing(t *testing.T) {
	t.Parallel()
	live, backup := backedUp(t)
	other, _ := backedUp(t)
	live.runAll(t, "backup "+backup.file())
	before, emptyFile := backup.contents(t), filepath.Join(t.TempDir(), "url")
	require.NoError(t, os.WriteFile(emptyFile, []byte("\r\n"), 0o600))
	for want, args := range map[string][]string{
		"url is empty":                     {"--from-file", emptyFile},
		"no such file":                     {"--from", string(live) + ".missing"},
		"must begin with":                  {"--from", live.file()},
		"must not be empty":                {"--from", ""},
		"database that is being recovered": {"--from", string(backup)},
		"another installation":             {"--from", string(other)},
		"needs --from":                     {"--skip", storage.NewID()},
		"must be a requestId":              {"--from", string(live), "--skip", "dealer"},
		"has no request":                   {"--from", string(live), "--skip", storage.NewID()},
	} {
		result := backup.run(append([]string{"recover"}, args...)...)
		assert.Equal(t, 1, result.status, want)
		assert.Contains(t, result.notes, want)
	}
	assert.Equal(t, before, backup.contents(t))
}

func TestARecoveryWithoutASourceRaisesEveryVersion(t *testing.T) {
	t.Parallel()
	storagetest.Each(t, func(t *testing.T, databaseURL string) {
		db := database(databaseURL)
		db.onboard(t)
		db.importUsers(t, "1,User")
		cursor := db.must(t, "event", "cursor")["cursor"].(string)
		assert.NotEmpty(t, db.must(t, "recover")["notRecovered"])
		var types []any
		for _, event := range db.list(t, "event", "list", "--cursor", cursor) {
			types = append(types, event["type"])
			assert.Greater(t, event["data"].(map[string]any)["version"], 1e6)
		}
		assert.Equal(t, []any{"tenant.updated", "user.updated"}, types)
	})
}

// A command's events have the id of the moment when it began, so the order of ids is not that of the feed.
func TestTheAuditLogsFollowerGoesOnAfterARecovery(t *testing.T) {
	t.Parallel()
	live, backup := backedUp(t)
	live.runAll(t, "backup "+backup.file())
	store, err := storage.Open(t.Context(), string(live), storage.Options{})
	require.NoError(t, err)
	for i, detail := range []string{"seen", "began earlier"} {
		origin := storage.Origin{RequestID: storage.NewIDAt(time.Now().Add(-time.Duration(i) * time.Minute))}
		require.NoError(t, store.Record(t.Context(), storage.AuditEvent{Event: "login.refused", Origin: origin, Detail: detail}))
	}
	require.NoError(t, store.Close())
	seen := live.list(t, "audit", "list", "--event", "login.refused")[0]
	require.Equal(t, "seen", seen["detail"])

	backup.must(t, "recover", "--from", string(live))
	backup.runAll(t, "user disable USER 1")
	heard := backup.run("audit", "list", "--follow", "--cursor", seen["id"].(string), "--limit", "2").out
	assert.Regexp(t, `^.*began earlier.*\n.*signing_key.*\n$`, heard)
}

// recoverOnEach recovers a backup on each kind of database, from an SQLite installation that has run two lists of
// commands: one before the backup, and one after it.
func recoverOnEach(t *testing.T, before, after func(live database), check func(t *testing.T, live, backup database)) {
	live, _ := backedUp(t)
	before(live)
	copied := filepath.Join(t.TempDir(), "copy.db")
	live.must(t, "backup", copied)
	after(live)
	storagetest.Each(t, func(t *testing.T, databaseURL string) {
		file, backup := database(storagetest.SQLite(t)), database(databaseURL)
		if _, onSQLite := storage.SQLitePath(databaseURL); onSQLite {
			file = backup
		}
		database("sqlite:"+copied).must(t, "backup", file.file())
		if file != backup {
			file.must(t, "move", "--to", databaseURL)
		}
		backup.must(t, "recover", "--from", string(live))
		check(t, live, backup)
	})
}

func TestTheAuditLogNamesTheSamePeopleAfterARecovery(t *testing.T) {
	t.Parallel()
	recoverOnEach(t, func(live database) {
		live.runAll(t, "user update USER 1 --last-name First")
	}, func(live database) {
		live.importUsers(t, "4,User", "5,User")
		subOf := func(id string) string {
			return live.must(t, "user", "show", "--tenant", "dealer", "--provider", "karmak", id)["id"].(string)
		}
		live.runAll(t, "user update USER 1 --last-name Second", "user sign-out USER 1", "user update USER 1 --last-name Third", "user disable USER 1",
			"user update USER 4 --last-name Renamed", "user sign-out USER 5", "user merge "+subOf("5")+" --into "+subOf("2"),
			"user update USER 3 --last-name Merged", "user merge "+subOf("3")+" --into "+subOf("2"))
	}, func(t *testing.T, live, backup database) {
		recovered := backup.list(t, "audit", "list")
		for _, event := range live.list(t, "audit", "list") {
			assert.Contains(t, recovered, event)
		}
	})
}

func TestRecoverErasesAnIDFromTheHistoryOfThoseWhoOnceHadIt(t *testing.T) {
	t.Parallel()
	recoverOnEach(t, func(live database) {
		live.importUsers(t, "departed-3,User")
		for i, user := range live.list(t, "user", "list")[:2] {
			live.runAll(t, fmt.Sprintf("user link USER departed-%d --to %s", i+1, user["id"]))
		}
		live.runAll(t, "user unlink USER departed-1", "event list")
	}, func(live database) {
		colleague := live.must(t, "user", "show", "--tenant", "dealer", "--provider", "karmak", "departed-3")["id"].(string)
		live.runAll(t, "user unlink USER departed-2", "user link USER 4 --to "+colleague, "user unlink USER departed-3")
		live.importUsers(t, "departed-1,User", "departed-2,User", "departed-3,User")
		live.runAll(t, "user erase USER departed-1", "user erase USER departed-2", "user erase USER departed-3")
		require.NotContains(t, fmt.Sprint(live.contents(t)), "departed")
	}, func(t *testing.T, _, backup database) {
		for table, rows := range backup.contents(t) {
			assert.NotContains(t, fmt.Sprint(rows), "departed", table)
		}
	})
}
