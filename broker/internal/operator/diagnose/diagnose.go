package diagnose

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/operator/input"
	"github.com/bluetread/partnerauth/broker/internal/operator/ops"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
	"github.com/bluetread/partnerauth/storage"
)

// DiagnosisQuery asks why a person could not sign in.
type DiagnosisQuery struct {
	// Query is a request id, a sub, the partner's id for the person, or an email.
	Query    string `json:"query"`
	Tenant   string `json:"tenant,omitempty"`
	Provider string `json:"provider,omitempty"`
}

// Fields implements input.Described.
func (DiagnosisQuery) Fields() []input.FieldGroup {
	return input.OneGroup(
		input.Filter("query", "", "Who", "A request id, a sub, the partner's id for the person, or an email."),
		input.Filter("tenant", "tenant slug", "Tenant", "Look only in the tenant with this slug."),
		input.Filter("provider", "provider name", "Provider", "Look only at the people of the provider with this name."),
	)
}

// Diagnosis is the answer: conclusions in plain words, the users meant, and their latest events, newest first.
type Diagnosis struct {
	Findings []string         `json:"findings"`
	Verdicts []Verdict        `doc:"What would become of a sign-in now, for each present identity of those meant." json:"verdicts"`
	Users    []ops.User       `json:"users"`
	Events   []auditlog.Event `json:"events"`
}

// Verdict is what the sign-in's own checks say of a call like the latest one for an identity.
type Verdict struct {
	Tenant    string `json:"tenant"`
	Provider  string `json:"provider"`
	UserID    string `json:"userId"`
	Sub       string `json:"sub,omitempty"`
	Allowed   bool   `json:"allowed"`
	Reason    string `doc:"The code of the refusal, or no_credential if the provider has none that would be accepted." json:"reason,omitempty"`
	KeyID     string `doc:"A key that would be accepted."                                                            json:"keyId,omitempty"`
	PartnerID string `doc:"A partner that would be accepted."                                                        json:"partnerId,omitempty"`
}

const (
	diagnosisPeople = 10
	diagnosisEvents = 50
)

// Diagnose finds what the gateway knows of a person or a request. For each person it says what happened then, what is
// so now, and what to do (findings.go).
func (s *Service) Diagnose(ctx context.Context, actor access.Actor, in DiagnosisQuery) (Diagnosis, error) {
	if err := actor.MayList(ctx, s.store, access.ReadAll, &in.Tenant); err != nil {
		return Diagnosis{}, err
	}
	var bad input.Faults
	in.Query, in.Provider = bad.Required("query", in.Query, field.UserID), input.ProviderName(in.Provider)
	if err := bad.Err(); err != nil {
		return Diagnosis{}, err
	}
	subjects, err := s.findSubjects(ctx, in)
	if err != nil {
		return Diagnosis{}, err
	}
	trial, err := s.newTrial(ctx)
	if err != nil {
		return Diagnosis{}, err
	}

	diagnosis := Diagnosis{Verdicts: []Verdict{}, Users: []ops.User{}}
	if len(subjects) > diagnosisPeople {
		subjects = subjects[:diagnosisPeople]
		diagnosis.Findings = []string{fmt.Sprintf("More people match than the %d below. Those who were refused come first.", diagnosisPeople)}
	} else if len(subjects) > 1 {
		diagnosis.Findings = []string{"Several people match, and each has their own findings. Name a tenant or a provider to see fewer."}
	}
	var events []storage.AuditEvent
	for _, who := range subjects {
		report, err := trial.reportOn(ctx, who)
		if err != nil {
			return Diagnosis{}, err
		}
		if len(subjects) > 1 {
			report.findings = []string{who.name() + ": " + strings.Join(report.findings, " ")}
		}
		diagnosis.Findings, diagnosis.Verdicts = append(diagnosis.Findings, report.findings...), append(diagnosis.Verdicts, report.verdicts...)
		events = append(events, who.events...)
		if who.user == nil {
			continue
		}
		user, err := s.ops.User(ctx, actor, who.user.ID)
		if err != nil {
			return Diagnosis{}, err
		}
		diagnosis.Users = append(diagnosis.Users, user)
	}
	slices.SortFunc(events, newestFirst)
	diagnosis.Events, err = auditlog.Views(ctx, s.store, events[:min(len(events), diagnosisEvents)])
	return diagnosis, err
}

func newestFirst(a, b storage.AuditEvent) int { return strings.Compare(b.ID, a.ID) }

func latestEvents(ctx context.Context, store *storage.Store, filters ...storage.AuditFilter) ([]storage.AuditEvent, error) {
	page, err := auditlog.SearchStored(ctx, store, filters, paging.Request{Limit: diagnosisEvents})
	return page.Items, err
}
