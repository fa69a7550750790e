package upstream

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/identity/directory"
	"github.com/bluetread/partnerauth/broker/internal/identity/roles"
	"github.com/bluetread/partnerauth/broker/internal/identity/signin"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/storage"
)

// Statement is what a partner's claims say of a person, as far as they could be read.
type Statement struct {
	signin.Person
	// Read names the claims that were looked for, and Missing those that the token lacks, optional ones too.
	Read, Missing []string
	// AMR is empty if the token has no amr, or one that is not a short list of strings.
	AMR storage.AMR
	// Withheld names a claim for roles or branches that the provider left out because it was too long.
	Withheld string
	// faults may name a claim twice, since a partner can use one claim for two things, such as the id and the email.
	faults []refusal.Field
}

// ReadStatement reads a person from claims, under the same rules as the fields of the partner's login call.
// The role table may be nil. It decides whether text such as "Service Manager" is one key, or a list of two.
func ReadStatement(partner *directory.Partner, claims field.Claims, table roles.Table) Statement {
	var s Statement
	note := func(name string, absent bool, fault error) {
		s.Read = append(s.Read, name)
		if absent {
			s.Missing = append(s.Missing, name)
		}
		if fault != nil {
			s.faults = append(s.faults, refusal.Field{Field: name, Message: fault.Error()})
		}
	}
	one := func(name string, rule func(string) (string, error)) string {
		text, err := claims.One(name, rule)
		note(name, errors.Is(err, field.ErrAbsent), err)
		return text
	}
	list := func(name string, isOne func(string) bool, rule func([]string) ([]string, error)) []string {
		values, err := claims.List(name, isOne)
		if values != nil {
			values, err = rule(values)
		}
		note(name, values == nil && err == nil, err)
		return values
	}
	s.UserID = one(partner.UserIDClaim, field.UserID)
	s.Email = one(emailClaim(partner, claims), field.Email)
	s.FirstName = one(partner.FirstNameClaim, field.Text)
	s.LastName = one(partner.LastNameClaim, field.Text)
	s.RoleKeys = list(partner.ContactTypesClaim, table.Has, func(values []string) ([]string, error) { return roleKeys(values, table) })
	if partner.BranchesClaim != "" {
		s.Branches = list(partner.BranchesClaim, nil, field.Branches)
	}
	for _, name := range []string{partner.ContactTypesClaim, partner.BranchesClaim} {
		if slices.Contains(s.Missing, name) && IsWithheld(claims, name) {
			s.Withheld = name
		}
	}
	s.AMR = readAMR(claims)
	return s
}

// readAMR ignores an amr that it cannot read, since some providers put objects there, and only a tenant that
// requires MFA depends on it.
func readAMR(claims field.Claims) storage.AMR {
	given, err := claims.List("amr", nil)
	if err != nil {
		return ""
	}
	values, _ := field.AMR(given) // With an error there are no values.
	return storage.NewAMR(values)
}

// IsWithheld reports whether a token says that a claim exists, but is to be fetched from elsewhere (OpenID Connect
// Core, section 5.6.2). Entra ID does that to the groups of somebody who has over 200, or sets hasgroups.
func IsWithheld(claims field.Claims, name string) bool {
	return verbatim(claims, "_claim_names."+name) != "" || (name == "groups" && claims.Has("hasgroups"))
}

// ErrForNewUser is Err for a person who is about to be created. It also refuses a withheld claim, because a user's
// roles are set once, and a manager would stay a plain User for good.
func (s Statement) ErrForNewUser() error {
	if s.Withheld == "" {
		return s.Err()
	}
	overage := refusal.Field{Field: s.Withheld, Message: "was left out by the provider because the person has too many (an overage, marked by _claim_names or hasgroups); " +
		"send only the groups that are assigned to the application, or use application roles"}
	return badClaims(append(slices.Clone(s.faults), overage)...)
}

// emailClaim returns the name of the email claim. Azure AD B2C sends "emails" in place of the standard "email".
func emailClaim(partner *directory.Partner, claims field.Claims) string {
	if partner.EmailClaim == "email" && verbatim(claims, "email") == "" && verbatim(claims, "emails") != "" {
		return "emails"
	}
	return partner.EmailClaim
}

func roleKeys(values []string, table roles.Table) ([]string, error) {
	keys := []string{}
	for _, value := range values {
		// A provider may wrap the text "16,11" in an array.
		if numbers := field.SplitNumbers(value); numbers != nil && !table.Has(value) {
			keys = append(keys, numbers...)
		} else {
			keys = append(keys, value)
		}
	}
	if len(keys) > field.MaxContactTypes {
		return nil, fmt.Errorf("must have at most %d entries", field.MaxContactTypes)
	}
	return keys, nil
}

// Err lists every claim that is required and missing, or that breaks a rule.
func (s Statement) Err() error { return badClaims(s.faults...) }

// ErrIn is Err for one claim.
func (s Statement) ErrIn(claim string) error {
	return badClaims(slices.DeleteFunc(slices.Clone(s.faults), func(fault refusal.Field) bool { return fault.Field != claim })...)
}

func badClaims(faults ...refusal.Field) error {
	if err := refusal.Invalid(faults...); err != nil {
		return refusal.PartnerTokenInvalid.Because("The token has bad claims: %s", err.Error())
	}
	return nil
}

// MissingClaimsNote names the optional claims that the token lacks, or is empty. It goes into a new user's
// audit event, where it explains missing roles: later sign-ins never add them.
func (s Statement) MissingClaimsNote() string {
	if len(s.Missing) == 0 {
		return ""
	}
	return `the token has no claim "` + strings.Join(s.Missing, `" or "`) + `"`
}
