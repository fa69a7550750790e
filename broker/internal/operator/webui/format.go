package webui

import (
	"cmp"
	"html/template"
	"strconv"
	"strings"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/operator/display"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
)

var formatFuncs = template.FuncMap{
	"query":    WithQuery,
	"join":     func(list []string) string { return strings.Join(list, ", ") },
	"number":   Number,
	"title":    Capitalized,
	"tone":     func(status string) string { return cmp.Or(tones[status], "off") },
	"ending":   auditlog.ExplainEnding,
	"statusOf": StatusOf,
	"fullName": FullName,
	"iso":      func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
	"day":      func(t time.Time) string { return t.UTC().Format("Jan 2, 2006") },
	"moment":   func(t time.Time) string { return t.UTC().Format("Jan 2, 2006, 15:04:05 UTC") },
	// A template takes one argument, so part bundles a table's rows with the data of the page that shows it.
	"part": func(page Data, items any) Data { return Data{"Page": page, "Items": items} },
}

// tones maps a status to the class that colors its badge.
var tones = map[string]string{
	"ok": "good", "warning": "warn", "failed": "bad",
	"active": "good", "issued": "good", "opened": "good", "next": "warn", "expired": "warn", "replaced": "warn",
	"suspended": "bad", "disabled": "bad", "revoked": "bad",
}

// Number groups the digits of a count.
func Number(n int64) string {
	text := strconv.FormatInt(n, 10)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Capitalized puts the first letter of an ASCII word in upper case.
func Capitalized(word string) string {
	initial := min(len(word), 1)
	return strings.ToUpper(word[:initial]) + word[initial:]
}

// FullName is the first name and the last. SCIM can create a user with neither, who then goes by their email or their id.
func FullName(user ops.User) string {
	return cmp.Or(strings.TrimSpace(user.FirstName+" "+user.LastName), user.Email, user.UserID)
}

// StatusOf is the status of a tenant, a user or a webhook.
func StatusOf(record any) string {
	if tenant, ok := record.(ops.Tenant); ok && tenant.Suspended {
		return "suspended"
	}
	if user, ok := record.(ops.User); ok && !user.Active {
		return "disabled"
	}
	if webhook, ok := record.(ops.Webhook); ok && !webhook.Active {
		return "disabled"
	} else if ok && !webhook.PausedUntil.IsZero() {
		return "paused"
	}
	return display.StatusActive
}
