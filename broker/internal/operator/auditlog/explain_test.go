package auditlog_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/bluetread/partnerauth/broker/internal/gatewaytest"
	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
)

func TestEveryEventHasPlainWords(t *testing.T) {
	declaration := regexp.MustCompile(`(?m)^\t\w+ += "([a-z_]+\.[a-z_]+)"$`)
	var declared []string
	for _, path := range append(gatewaytest.Must(filepath.Glob("../../identity/audit/*events.go")), "../../../../storage/audit.go") {
		for _, match := range declaration.FindAllSubmatch(gatewaytest.Must(os.ReadFile(path)), -1) {
			declared = append(declared, string(match[1]))
		}
	}
	assert.ElementsMatch(t, declared, auditlog.EventNames())
}

func TestADetailDoesNotRepeatTheReason(t *testing.T) {
	for _, c := range []struct{ reason, detail, want string }{
		{refusal.TenantSuspended.Code, "The tenant is suspended.", ""},
		{refusal.UserDisabled.Code, "The user is disabled. By pat.", "By pat."},
		{refusal.InvalidRequest.Code, "userId is required.", "userId is required."},
		{"", "name", "name"},
	} {
		assert.Equal(t, c.want, auditlog.Event{Reason: c.reason, Detail: c.detail}.FurtherDetail())
	}
}
