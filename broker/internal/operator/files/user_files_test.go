package files_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker/internal/gatewaytest"
	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/operator/files"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/storage"
)

const userHeader = "userId,email,firstName,lastName"

func (w *world) summary() []string {
	return gatewaytest.Pluck(w.users(ops.UserQuery{}), func(u ops.User) string {
		return strings.TrimSpace(fmt.Sprint(u.Tenant, " ", u.Provider, " ", u.UserID, " ", u.LastName, " ", u.Roles, u.Branches, " ", u.DisabledBy))
	})
}

func TestOneFileServesAllTenants(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		must(w.SetRole(ctx, operator, ops.RoleScope{Provider: "karmak", Tenant: "south"}, ops.RoleRule{ContactTypeID: 16, Role: "User"}))
		const file = userHeader + ",Tenant,Provider,contactTypeIds\n1,a@x.example,A,N,north,karmak,16\n1,a@x.example,A,S,South,Karmak,16\n1,a@x.example,A,X,south,acme,16\n"

		assertBadLines(t, errOf(w.importText("north", file)), `^line 3: tenant is "south", but the import is for "north"$`, `^line 4: tenant is.*provider is "acme"`)
		assertBadLines(t, errOf(w.importUsers(files.Import{File: textFile(file + "2,a@x.example,A,B,west,karmak\n3,a@x.example,A,B,,karmak")})),
			`^line 5: tenant must be the slug of a tenant, and there is no tenant "west"`, `^line 6: tenant is required`)
		assertBadLines(t, errOf(w.importUsers(files.Import{File: textFile(userHeader)})), `^tenant: is required, since`, `^provider: is required, since`)
		assertBadLines(t, errOf(w.importText("north", userHeader+",Dealer No\n1,a@x.example,A,B,0412\n2,a@x.example,A,B,0413")), `^line 3: Dealer No is "0413", and "0412" above`)
		assert.Empty(t, w.summary())

		assert.Equal(t, files.ImportResult{Rows: 3, Created: 3, Tenants: 2, Warnings: []string{
			`No key or partner is of provider "acme", so its users cannot sign in yet.`,
		}}, must(w.importUsers(files.Import{File: textFile(file)})))
		assert.Equal(t, []string{"north karmak 1 N [Admin] []", "south acme 1 X [Admin] []", "south karmak 1 S [User] []"}, w.summary())
		assert.Len(t, w.events(ops.AuditQuery{Event: "users.imported", Tenant: "south"}), 2)
	})
}

func TestUpdateBringsUsersInLineAndEnablesNobody(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		must(w.importText("north", userHeader+",roles,branches,id,active,disabledBy\n"+
			"mover,a@x.example,A,Old,Admin,01,bs-1\nleaver,a@x.example,A,B\nout,a@x.example,A,B,,,,false,partner\nsame,a@x.example,A,B\nabsent,a@x.example,A,B"))
		leaver := w.AddAccess("north", "leaver", storage.Credential{})
		update := func(text string, dryRun bool) files.ImportResult {
			in := ofKarmak("north", text)
			in.Update, in.DryRun = true, dryRun
			return must(w.importUsers(in))
		}
		const file = userHeader + ",contactTypeIds,id,active\n" +
			"mover,a@x.example,A,New,11,bs-other,true\nleaver,a@x.example,A,B,,,false\nout,a@x.example,A,Back,,,true\nsame,a@x.example,A,B\nnew,a@x.example,A,B"
		before := w.summary()
		rehearsal := update(file, true)
		assert.Equal(t, before, w.summary())
		rehearsal.DryRun = false
		assert.Equal(t, rehearsal, update(file, false))
		assert.Equal(t, files.ImportResult{Rows: 5, Created: 1, Updated: 3, Unchanged: 1, Disabled: 1, Tenants: 1, Missing: &files.Missing{Count: 1, Active: 1, Items: []files.MissingRecord{
			{ID: must(w.FindUser(ctx, operator, "north", "karmak", "absent")).ID, Tenant: "north", Provider: "karmak", UserID: "absent"},
		}}, Warnings: []string{
			"Line 4: the user is disabled, and stays so, because an import enables nobody.", "Line 2: the user is known already under another id, and keeps it.",
			"The file lacks 1 known user, and leaves 1 active: absent (north, karmak). If any was deleted where the file comes from, disable that user here.",
		}}, rehearsal)
		assert.Equal(t, []string{
			"north karmak absent B [User] []", "north karmak leaver B [User] [] operator", "north karmak mover New [Technician] [01]",
			"north karmak new B [User] []", "north karmak out Back [User] [] partner", "north karmak same B [User] []",
		}, w.summary())
		assert.Equal(t, "revoked ended", w.StatusOf(leaver))
		assert.Equal(t, `by an import; roles from Admin to Technician; lastName from "Old" to "New"`, w.events(ops.AuditQuery{Sub: "bs-1", Event: "user.updated"})[0].Detail)

		exported := w.export("north")
		settled := w.Dump(t)
		assert.Zero(t, update(file, false).Updated)
		assert.Zero(t, update(exported, false).Updated)
		assert.Zero(t, update(userHeader+"\nmover,a@x.example,A,New", false).Updated, "a file with no column for roles leaves them")
		assert.Equal(t, settled, w.Dump(t))
		assert.Contains(t, must(w.importText("north", userHeader+",active\nsame,a@x.example,A,B,no")).Warnings[0], "stays active; --update would disable them")
	})
}

func TestNoColumnAboutStatusIsIgnored(t *testing.T) {
	w := newWorld(t, gatewaytest.Migrated.SQLite(t))
	// outcome imports one row with more columns, as a dry run.
	outcome := func(headings, cells string, options files.StatusOptions, ignored ...string) string {
		in := ofKarmak("north", userHeader+","+headings+"\n1,a@x.example,A,B,"+cells)
		in.DryRun, in.StatusOptions, in.File.IgnoreColumns = true, options, ignored
		result, err := w.importUsers(in)
		if err != nil {
			return "refused"
		}
		return []string{"active", "disabled"}[result.Disabled]
	}
	for want, cases := range map[string][]string{
		"disabled": {
			"accountEnabled=False", "Status=Inactive", "Account Status=SUSPENDED", "is_deleted=1", "Disabled=yes", "Terminated=Y", "Active?=FALSCH",
			"Enabled,Status=True,Terminated", "Status,status=Active,Inactive", "disabledBy=partner",
		},
		"active": {"accountEnabled=True", "Status=Active", "Disabled=0", "Status=", "Termination Date=NULL", "State=TX", "MFA Status=Disabled", "Last Activity=3", "Clock No=7",
			"accountEnabled,onPremisesSyncEnabled,identities=True,False,dealer.onmicrosoft.example",
			"Active Directory OU=Sales", "Last Active=2025-01-31", "PasswordNeverExpires=True", "Password Expiry Date=2025-01-31", "License Status=Suspended",
			"Two-Factor Authentication Enabled=False", "Marital Status=Single", "Sync Status=Disabled",
		},
		"refused": {
			"Status=On leave", "Status=0", "active==FALSE()", "Termination Date=2025-01-31", "LockedOut=True", "userAccountControl=514", "State=Inactive",
			"Enabled=#N/A", "Deleted At=2025-01-31", "accountExpires=1",
			"Active Directory Status=Disabled", "Active Directory=Disabled", "Disabled (synced)=true", "Synced Account Status=Inactive",
			"Terminated / License Removed=Y", "Locked Out by Password=True", "Inactive (last active over 90 days)=yes", "Blocked (synced)=true",
		},
	} {
		for _, c := range cases {
			headings, cells, _ := strings.Cut(c, "=")
			assert.Equal(t, want, outcome(headings, cells, files.StatusOptions{}), c)
		}
	}
	explained := files.StatusOptions{DisabledIf: []string{"status=On Leave", "Left On=*"}, ActiveIf: []string{"Status=A"}}
	for cells, want := range map[string]string{"on leave,,": "disabled", "A,,2030": "active", "A,2025-01-31,": "disabled", "Inactive,,": "disabled", "T,,": "refused"} {
		assert.Equal(t, want, outcome("Status,Left on,Card Expiry", cells, explained, "card expiry"), cells)
	}
	assert.Equal(t, "refused", outcome("Phone", "5", files.StatusOptions{DisabledIf: []string{"Stauts=T"}}), "a mistyped heading")
}

// openpyxl and XlsxWriter wrote these. Row 3 is hidden, and active is =FALSE() in row 4.
func TestHiddenRowsAndUncalculatedFormulasAreNotGuessed(t *testing.T) {
	for _, writer := range []string{"openpyxl", "xlsxwriter"} {
		w := newWorld(t, gatewaytest.Migrated.SQLite(t))
		book := string(must(os.ReadFile("testdata/leavers-" + writer + ".xlsx")))
		read := func(hiddenRows string, ignored ...string) (files.ImportResult, error) {
			in := ofKarmak("north", book)
			in.File.HiddenRows, in.File.IgnoreColumns = hiddenRows, ignored
			return w.importUsers(in)
		}
		assertBadLines(t, errOf(read("")), `^line 3: is hidden in the workbook`, `^line 4: active is a formula whose result is not in the file`)
		assert.Equal(t, []string{`The sheet "Staff" was read. No other sheet has the header.`, "Hidden rows that were skipped: 1.", "These columns were ignored: active."},
			must(read("skip", "active")).Warnings)
		assert.Equal(t, []string{"here", "left"}, userIDs(w.users(ops.UserQuery{})))
		assert.Equal(t, 1, must(read("include", "active")).Created)
	}
}

func TestDamagedTextIsRefusedAndRealNamesAreNot(t *testing.T) {
	w := newWorld(t, gatewaytest.Migrated.SQLite(t))
	check := func(lastName string) error {
		in := ofKarmak("north", userHeader+"\n1,a@x.example,A,"+lastName)
		in.DryRun = true
		return errOf(w.importUsers(in))
	}
	for _, damaged := range []string{
		"M?ller", "Ren?", "??", "M\ufffdller", "MÃ¼ller", "JosÃ©", "Oâ€™Brien", "MÃƒÂ¼ller",
		"System.Object[]", "System.Collections.Generic.List`1[System.String]", "[object Object]", "O&#39;Brien", "M&uuml;ller",
	} {
		assertBadLines(t, check(damaged), `^line 2: lastName is ".*; export the file again`)
		assert.NoError(t, check("'"+damaged), damaged)
	}
	for _, name := range strings.Split("Müller|MÜLLER|JOÃO|CONCEIÇÃO|Conceição|O’Brien|JOSÉ’S|Nguyễn|NGUYỄN|Đặng|Ångström|ÅÄÖ|Þórðarson|Żółć|ŁUKASIĘWICZ|Kříž|Tomášek|"+
		"KŘÍŽ|Őry|Çağrı|İNÖNÜ|Ștefănescu|ÍÑIGO|Núñez|Иванов|Παπαδόπουλος|李|山田|محمد|כהן|Smith & Sons|Systems|Weiß|Lætitia|D’Aloïsé|Kärkkäinen|PÄÄKKÖNEN|RĂŞCANU|SÃO|Âlvaro", "|") {
		assert.NoError(t, check(name), name)
	}
	must(w.importText("south", userHeader+"\n1,a@x.example,A,'RĂŞCANU\n2,a@x.example,A,'t Hooft"))
	assert.Equal(t, []string{"south karmak 1 RĂŞCANU [User] []", "south karmak 2 't Hooft [User] []"}, w.summary(), "as a release exported them")
	assertBadLines(t, check("@{Name=Pat}"), "a program printed")
	assertBadLines(t, errOf(w.importText("north", userHeader+",branches\n1,a@x.example,A,B,System.Object[]")), `^line 2: branches is "System.Object\[\]"`)
}

func TestInvisibleMarksArePadding(t *testing.T) {
	w := newWorld(t, gatewaytest.Migrated.SQLite(t))
	must(w.importText("north", userHeader+"\n\u200e417\u200f,\u202aa@x.example\u202c,A,B"))
	user := must(w.FindUser(ctx, operator, "north", "karmak", "\u2066417"))
	assert.Equal(t, []string{"417", "a@x.example"}, []string{user.UserID, user.Email})
}

func TestAnExportOfAllTenantsIsReadBackExactly(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		user := storage.Identity{Provider: "acme", PartnerUserID: "M?ller"}
		users := []storage.User{
			{ID: "a", Tenant: "north", Provider: "karmak", PartnerUserID: "1", Roles: storage.List{"User"}, Linked: storage.Identities{user}},
			{ID: "b", Tenant: "south", Provider: "acme", PartnerUserID: "M?ller", Email: "sam.jr.@x.example", FirstName: "'Who?", LastName: "MÃ¼ller", Roles: storage.List{"Admin"}},
			{
				ID: "c", Tenant: "south", Provider: "karmak", PartnerUserID: "1", Email: "a@x.example", FirstName: "A", LastName: "=?", Roles: storage.List{"User"},
				DisabledBy: storage.DisabledByPartner, DisablingProviders: storage.ProviderList{"acme"},
			},
		}
		must(w.Store.ImportUsers(ctx, users, storage.AuditEvent{}, func(int) {}))
		file := w.export("")
		assert.Contains(t, file, ",false,operator,karmak,", "karmak must not be able to undo what acme did")

		elsewhere := newWorld(t, gatewaytest.Migrated.SQLite(t))
		require.Equal(t, len(users), must(elsewhere.importUsers(files.Import{File: textFile(file)})).Created)
		assert.Equal(t, file, elsewhere.export(""))
		assert.Equal(t, "a", must(elsewhere.FindUser(ctx, operator, "north", "acme", "M?ller")).ID)
		assert.Zero(t, must(w.importUsers(files.Import{File: textFile(file), Update: true})).Updated)

		assertBadLines(t, errOf(w.importText("north", userHeader+`,identities
2,a@x.example,A,B,"[{""provider"":""acme"",""userId"":""7""}]"
3,a@x.example,A,B,"[{""provider"":""karmak"",""userId"":""2""}]"
4,a@x.example,A,B,"[{""provider"":""karmak"",""userId"":""1""}]"`)), `^line 3: userId "2" is in line 2 too`, `^line 4: identities has "1" at karmak, which belongs to another user`)
	})
}

func TestDeletingATenantErasesAllThatErasingEachUserWould(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		must(w.importText("north", userHeader+",id\n"+
			"departed-1,departed-1@x.example,Departed,Departed,plain\ndeparted-2,departed-2@x.example,Departed,Departed,linked\ndeparted-3,departed-3@x.example,Departed,Departed,renamed\ndeparted-4,departed-4@x.example,Departed,Departed,twin"))
		must(w.importText("south", userHeader+",id\nstays,stays@x.example,A,B,stays\ndeparted-5,departed-5@x.example,Departed,Departed,moved"))
		must(w.MergeUser(ctx, operator, "twin", ops.Merge{Into: "linked"}))
		must(files.RemapUsers(ctx, w.Ops, operator, textFile("tenant,provider,userId,newTenant\nsouth,karmak,departed-5,north"), files.RemapOptions{}))
		must(w.UpdateUser(ctx, operator, "renamed", ops.UserSettings{Email: new("departed-3-new@x.example")}))
		for _, refusal := range []storage.AuditEvent{
			{Tenant: "north", UserID: "plain", PartnerUserID: "departed-1", Origin: storage.Origin{IP: "departed-ip"}},
			{Tenant: "north", PartnerUserID: "departed-stranger"}, {Email: "departed-3@x.example"}, {Tenant: "south", Email: "departed-5@x.example"},
			{Tenant: "south", PartnerUserID: "kept-stranger"}, {Email: "kept@x.example"},
		} {
			refusal.Event, refusal.Provider = "login.refused", "karmak"
			require.NoError(t, w.Store.Record(ctx, refusal))
		}
		require.NoError(t, w.Store.PublishEvents(ctx))

		require.NoError(t, w.DeleteTenant(ctx, operator, "north", true))
		left := w.Dump(t)
		assert.NotRegexp(t, `(?i)departed`, left)
		assert.Regexp(t, `(?s)kept-stranger.*kept@x|kept@x.*kept-stranger`, left)
		erasures := w.events(ops.AuditQuery{Event: "user.erased", Tenant: "north", Actor: operator.Name, Provider: "karmak"})
		assert.ElementsMatch(t, []string{"plain", "linked", "renamed", "moved"}, gatewaytest.Pluck(erasures, func(e auditlog.Event) string { return e.Sub }))
		assertBadLines(t, errOf(w.importText("south", userHeader+",id\n1,a@x.example,A,B,plain")), "did to one who was erased")
		assert.Equal(t, []string{"stays"}, userIDs(w.users(ops.UserQuery{})))
	})
}

func TestDeletingATenantErasesFormerIDsAndThoseThatALeaverOnceHad(t *testing.T) {
	inEachWorld(t, func(t *testing.T, w *world) {
		remap := func(text string) { must(files.RemapUsers(ctx, w.Ops, operator, textFile(text), files.RemapOptions{})) }
		must(w.importText("north", userHeader+",id\nleaver,a@x.example,A,B,leaver\ndeparted-old,b@x.example,A,B,renumbered"))
		mistaken := ops.TenantIdentity{Tenant: "north", Identity: ops.Identity{Provider: "karmak", UserID: "departed-1"}}
		must(w.LinkIdentity(ctx, operator, "leaver", mistaken))
		must(w.UnlinkIdentity(ctx, operator, mistaken))
		must(w.importText("north", userHeader+"\ndeparted-1,c@x.example,A,B"))
		remap("tenant,provider,userId,newTenant\nnorth,karmak,leaver,south")
		remap("tenant,provider,userId,newUserId\nnorth,karmak,departed-old,departed-new")
		require.NoError(t, w.Store.Record(ctx, storage.AuditEvent{Event: "login.refused", Provider: "karmak", PartnerUserID: "departed-old"}))

		require.NoError(t, w.DeleteTenant(ctx, operator, "north", true))
		for line := range strings.Lines(w.Dump(t)) {
			assert.NotContains(t, line, "departed")
		}
		assert.Equal(t, []string{"leaver"}, userIDs(w.users(ops.UserQuery{})))
	})
}

func TestTenantsAreImportedFromATable(t *testing.T) {
	w := newWorld(t, gatewaytest.Migrated.SQLite(t))
	apply := func(text string) error {
		file, _, err := files.ReadTenants(textFile(text), "app", files.StatusOptions{})
		if err != nil {
			return err
		}
		return errOf(w.Installation.Configuration.Apply(ctx, operator, file, false))
	}
	const header = "Tenant;Name;Partner URL;require-mfa;Frame ancestors;Status;Client\n"
	assertBadLines(t, apply(header+"west;M?ller\neast;;;maybe\nfar;;;;;;other"), `^line 2: name is "M\?ller"`, `^line 3: requireMfa must be`, `^line 4: clientId is "other"`)
	assertBadLines(t, apply(header+"west\nNorth Trucks\n;Nameless"), `^line 3: slug must be`, `^line 4: slug is required`)

	require.NoError(t, apply(header+"0412;West;https://dms.example/?a=1;yes;https://a.example https://b.example;Active\nnorth;North Trucks;;;;Inactive"))
	west, north := must(w.Tenant(ctx, operator, "0412")), must(w.Tenant(ctx, operator, "north"))
	assert.Equal(t, "West https://dms.example/?a=1 true [https://a.example https://b.example] false",
		fmt.Sprint(west.Name, " ", west.PartnerURL, " ", west.RequireMFA, west.FrameAncestors, west.Suspended))
	assert.Equal(t, "North Trucks true", fmt.Sprint(north.Name, " ", north.Suspended))
}
