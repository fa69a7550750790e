//go:build !quick

package prodtest

import (
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
	"github.com/bluetread/partnerauth/storage"
	"github.com/bluetread/partnerauth/storage/storagetest"
)

// A block that follows one of these words is for that database alone.
var shellBlock = regexp.MustCompile("(?s)(?:[Ff]or (SQLite|PostgreSQL)[^\n]*)?\n\n```sh\n(.*?)```")

// documentedSteps returns the commands under a heading of the manual's page on data.
func documentedSteps(t *testing.T, heading, database string) string {
	page, err := os.ReadFile(docs + "/on-call/data.md")
	require.NoError(t, err)
	_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var steps string
	for _, block := range shellBlock.FindAllStringSubmatch(section, -1) {
		if block[1] == "" || block[1] == database {
			steps += block[2]
		}
	}
	require.NotEmpty(t, steps, heading)
	return steps
}

func (s *site) shell(script string, variables ...string) {
	s.t.Helper()
	cmd := exec.CommandContext(s.t.Context(), "sh", "-eu", "-c", script)
	cmd.Dir, cmd.Env = s.Dir, append([]string{"PATH=" + filepath.Dir(s.Binary) + string(os.PathListSeparator) + os.Getenv("PATH")}, variables...)
	for _, name := range []string{"DATABASE_URL", "SECRET"} {
		cmd.Env = append(cmd.Env, "PARTNERAUTH_"+name+"="+s.Get(name))
	}
	output, err := cmd.CombinedOutput()
	require.NoError(s.t, err, string(output))
}

func TestTheDocumentedRestoreBringsBackNothingThatWasWithdrawn(t *testing.T) {
	t.Parallel()
	storagetest.Each(t, func(t *testing.T, databaseURL string) {
		ctx, database, restoredURL := t.Context(), "SQLite", databaseURL
		s := newSite(t, databaseURL)
		if file, isSQLite := storage.SQLitePath(databaseURL); isSQLite {
			s.Dir = filepath.Dir(file)
		} else {
			// The manual's way to give the gateway a schema of its own must serve pg_dump and pg_restore too.
			ownSchema := "&" + strings.Replace(mentions(t, "on-call/deployment.md", "`(options=[^`]+)`")[0], "NAME", "signin", 1)
			require.NoError(t, rig.Execute(ctx, databaseURL, `CREATE SCHEMA signin`))
			s.Set("DATABASE_URL", databaseURL+ownSchema)
			database, restoredURL = "PostgreSQL", storagetest.Postgres(t)+ownSchema
		}
		run := func(line string) (made struct{ ID, Key, Token, ClientSecret, URL string }) {
			t.Helper()
			require.NoError(t, s.Run(&made, strings.Fields(line)...))
			return made
		}
		s.onboard()
		key, token := run("key create --tenant dealer --provider karmak"), run("admin token create reports")
		partnerKeys, err := filepath.Abs("../../../cli/testdata/partner-keys.json")
		require.NoError(t, err)
		partner := run("partner create acme --tenant dealer --provider acme --issuer https://id.acme.example --jwks-file " + partnerKeys)
		backend, consoleLink := run("client create backend --confidential --redirect-uri https://backend.example/callback"), run("admin login")
		replica, client := s.start()
		stayer, leaver := s.signIn(client, "stayer"), s.signIn(client, "leaver")
		pending := client.Issue(ctx, s.key, "stayer").Field("token")
		kid := rig.KeyID(stayer.Field("access_token"))

		variables := []string{"BACKUP=" + filepath.Join(t.TempDir(), "backup"), "BACKUP_TIME=" + time.Now().UTC().Format(time.RFC3339)}
		s.shell(documentedSteps(t, "Backup", database), variables...)
		require.NoError(t, client.Redeem(ctx, pending).Expect(http.StatusOK))
		newcomer := rig.Claim(s.signIn(client, "newcomer").Field("id_token"), "sub")
		for _, line := range []string{
			"key revoke " + key.ID, "admin token revoke " + token.ID, "admin logout", "partner rotate-secret acme --overlap 0",
			"client rotate-secret backend --overlap 0", "user disable --tenant dealer --provider karmak leaver",
			"signing-key withdraw " + kid, "tenant create later --client bscheduler",
		} {
			require.NoError(t, s.Run(nil, strings.Fields(line)...))
		}
		replica.Kill()

		steps := documentedSteps(t, "Restore", database)
		s.shell(steps, append(variables, "NEW_DATABASE_URL="+restoredURL, "KEY_ID="+key.ID, "TOKEN_ID="+token.ID,
			"PARTNER=acme", "CLIENT=backend", "TENANT=dealer", "PROVIDER=karmak", "USER_ID=leaver")...)
		s.Set("DATABASE_URL", restoredURL)
		s.shell(`grep -e userId -e newcomer users-before-restore.csv >missing.csv; partnerauth user import missing.csv`)
		require.NoError(t, replica.Start())

		require.ErrorContains(t, s.Run(nil, "tenant", "show", "later"), "no tenant", "this is the backup")
		if database == "PostgreSQL" {
			require.NoError(t, rig.Execute(ctx, restoredURL, `SELECT FROM signin.users`))
		}
		assert.Equal(t, http.StatusUnauthorized, client.Issue(ctx, key.Key, "stayer").Status)
		assert.Equal(t, http.StatusForbidden, client.Issue(ctx, s.key, "leaver").Status)
		assert.Equal(t, "invalid_grant", client.Refresh(ctx, leaver.Field("refresh_token")).Field("error"))
		assert.Equal(t, "invalid_grant", client.Redeem(ctx, pending).Field("error"))
		assert.NotContains(t, string(client.Do(ctx, http.MethodGet, client.URL+"/.well-known/jwks.json", nil, "").Body), kid)
		for id, secret := range map[string]string{"acme": partner.ClientSecret, "backend": backend.ClientSecret} {
			asked := client.PostForm(ctx, "/oauth2/introspect", url.Values{"client_id": {id}, "client_secret": {secret}, "token": {"any"}})
			assert.Equal(t, "invalid_client", asked.Field("error"), id)
		}
		asAdmin := http.Header{"Authorization": {"Bearer " + token.Token}}
		assert.Equal(t, http.StatusUnauthorized, client.Do(ctx, http.MethodGet, replica.AdminURL+"/admin/v1/tenants", asAdmin, "").Status)
		assert.Equal(t, http.StatusUnauthorized, client.Do(ctx, http.MethodGet, replica.AdminURL+"/login/"+path.Base(consoleLink.URL), nil, "").Status)
		assert.Equal(t, rig.Claim(stayer.Field("id_token"), "sub"), rig.Claim(s.signIn(client, "stayer").Field("id_token"), "sub"))
		assert.Equal(t, newcomer, rig.Claim(s.signIn(client, "newcomer").Field("id_token"), "sub"), "a user who came after the backup")
		saved, err := os.ReadFile(filepath.Join(s.Dir, "since-backup.csv"))
		require.NoError(t, err)
		for _, named := range regexp.MustCompile(`# (\w+\.\w+)`).FindAllStringSubmatch(steps, -1) {
			assert.Contains(t, string(saved), named[1])
		}
	})
}
