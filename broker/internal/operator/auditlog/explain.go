package auditlog

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/storage"
)

// summaries has every event, in plain words.
var summaries = map[string]string{
	audit.UserCreated:  "The person was seen for the first time, and became a user.",
	audit.LinkIssued:   "The partner was given a sign-in link.",
	audit.LinkOpened:   "A browser opened the link.",
	audit.CodeIssued:   "The frontend was given a code for the person's session.",
	audit.CodeRedeemed: "The person signed in.",

	audit.LoginRefused:     "The partner's call for a link was refused.",
	audit.LinkRefused:      "A browser's link was refused.",
	audit.TokenRefused:     "A request for tokens was refused.",
	audit.AuthorizeRefused: "The frontend's request to sign the person in was refused.",
	audit.LogoutRefused:    "A call to sign the person out was refused.",
	audit.UpdateRefused:    "The partner's update of the person was refused.",

	audit.SessionEnded:      "A session ended.",
	audit.UserSignedOut:     "The person was signed out everywhere.",
	audit.UserUpdated:       "The person's profile or roles were changed.",
	audit.UserDisabled:      "The person was disabled.",
	audit.UserEnabled:       "The person was enabled.",
	audit.IdentityLinked:    "The person was given another identity.",
	audit.IdentityUnlinked:  "An identity was taken from the person.",
	audit.UserMerged:        "Two users were merged into one.",
	audit.UserRemapped:      "The person's identity was replaced by another.",
	audit.UserErased:        "The person was erased.",
	audit.ImportBegan:       "A large import began. If no users.imported follows, it was interrupted: run it again.",
	audit.UsersImported:     "Users were imported from a file.",
	audit.UsersExported:     "Users were exported to a file.",
	audit.AuditExported:     "The audit log was exported to a file.",
	audit.LinkRevoked:       "A link was revoked before use.",
	audit.LogoutUndelivered: "The frontend could not be told that a session had ended.",

	audit.SigningKeyRotated:   "The signing keys were changed.",
	audit.SigningKeyWithdrawn: "A signing key was withdrawn.",

	audit.ClientCreated:        "A client was created.",
	audit.ClientUpdated:        "A client was changed.",
	audit.ClientSecretRotated:  "A client was given a new secret.",
	audit.ClientDeleted:        "A client was deleted.",
	audit.PartnerCreated:       "A partner was created.",
	audit.PartnerUpdated:       "A partner was changed.",
	audit.PartnerSecretRotated: "A partner was given a new secret.",
	audit.PartnerDeleted:       "A partner was deleted.",
	audit.PartnerGranted:       "A partner was allowed to vouch for people in the tenant.",
	audit.PartnerWithdrawn:     "A partner may no longer vouch for people in the tenant.",

	audit.TenantCreated:      "The tenant was created.",
	audit.TenantUpdated:      "The tenant was changed.",
	audit.TenantSuspended:    "The tenant was suspended.",
	audit.TenantResumed:      "The tenant was resumed.",
	audit.TenantDeleted:      "The tenant was deleted.",
	audit.ProviderAdmitted:   "A provider was allowed to manage its own keys in the tenant.",
	audit.ProviderUnadmitted: "A provider may no longer manage its own keys in the tenant.",
	audit.RolesChanged:       "A role, or a role table, was changed.",

	audit.KeyCreated: "An API key was issued.",
	audit.KeyUpdated: "An API key was changed.",
	audit.KeyRotated: "An API key was replaced by a new one.",
	audit.KeyRevoked: "An API key was revoked.",
	audit.KeyDeleted: "An API key was deleted.",

	audit.WebhookCreated:       "A webhook was created.",
	audit.WebhookUpdated:       "A webhook was changed.",
	audit.WebhookSecretRotated: "A webhook was given a new secret.",
	audit.WebhookDisabled:      "A webhook was disabled.",
	audit.WebhookEnabled:       "A webhook was enabled.",
	audit.WebhookTested:        "A webhook was sent a test event.",
	audit.WebhookReplayed:      "Earlier events were queued for a webhook again.",
	audit.WebhookUndelivered:   "A webhook did not take an event in three days, so it was given up.",
	audit.WebhookDeleted:       "A webhook was deleted.",

	audit.DatabaseRecovered:  "A backup was restored. Every link and session ended, and the signing keys were replaced.",
	audit.DatabaseDowngraded: "The database was made ready for the previous release.",

	audit.AdminTokenCreated: "An admin token was issued.",
	audit.AdminTokenRevoked: "An admin token was revoked.",
	audit.PortalLinkIssued:  "A link into the partner portal was issued.",
	audit.PortalSignedIn:    "A partner's developer signed in to the portal.",
	audit.PortalSignedOut:   "A partner's developer signed out of the portal.",
	audit.ConsoleLinkIssued: "A link into the console was issued.",
	audit.ConsoleSignedIn:   "An operator signed in to the console.",
	audit.ConsoleRefused:    "A member of staff who is in none of the console's groups was turned away.",
	audit.ConsoleSignedOut:  "Operators were signed out of the console.",
}

var sessionEndings = map[string]string{
	storage.EndSignedOut:         "The person signed out.",
	storage.EndReplaced:          "Somebody else signed in in the same browser.",
	storage.EndCodeReused:        "Its code was sent a second time, as a stolen one would be. Check that the frontend redeems a code once.",
	storage.EndRefreshReused:     "An old refresh token came back after the grace period, as a stolen one would.",
	storage.EndPartnerLogout:     "The partner signed the person out.",
	storage.EndUserDisabled:      "The person was disabled.",
	storage.EndIdentityChanged:   "The person lost an identity, or moved to another tenant.",
	storage.EndUserMerged:        "The person was merged with another user.",
	storage.EndUserErased:        "The person was erased.",
	storage.EndTenantSuspended:   "The tenant was suspended.",
	storage.EndCredentialRevoked: "The key or partner that began it was revoked.",
	storage.EndByOperator:        "An operator ended it.",
}

// EventNames returns the name of every audit event, sorted.
func EventNames() []string { return slices.Sorted(maps.Keys(summaries)) }

// ExplainEnding says in plain words why a session ended, given its EndReason.
func ExplainEnding(reason string) string { return cmp.Or(sessionEndings[reason], reason) }

// TitleAtTheTime words a reason for a reader who comes later. "The user is disabled" may no longer be true by then.
func TitleAtTheTime(reason *refusal.Reason) string {
	switch reason {
	case refusal.UserDisabled:
		return "The user was disabled at the time."
	case refusal.TenantSuspended:
		return "The tenant was suspended at the time."
	case refusal.KeyExpired:
		return "The API key had expired."
	}
	return reason.Title + "."
}

// Explain says in plain words what an event records and, where there is any, what to do about it.
func Explain(e storage.AuditEvent) (summary, advice string) {
	summary = cmp.Or(summaries[e.Event], e.Event)
	switch reason, isRefusal := refusal.ByCode(e.Reason); {
	case e.Event == audit.SessionEnded:
		return summary, ExplainEnding(e.Reason)
	case e.Event == audit.CodeRedeemed && e.Reason != storage.CodeLink:
		return "The frontend got tokens for the person's session.", ""
	case isRefusal:
		return summary + " " + TitleAtTheTime(reason), reason.Advice
	}
	return summary, ""
}

// FurtherDetail returns what Detail adds to Summary. A refusal's detail often begins with its reason's title, such as
// "The tenant is suspended." That sentence is left out, because the summary already gives the reason as it was at the time.
func (e Event) FurtherDetail() string {
	if reason, isRefusal := refusal.ByCode(e.Reason); isRefusal {
		return strings.TrimSpace(strings.TrimPrefix(e.Detail, reason.Title+"."))
	}
	return e.Detail
}

// Summary says in plain words what an event with a name means. It returns "" if there is no such event.
func Summary(name string) string { return summaries[name] }
