package main

import (
	"fmt"
	"net/http"
	"slices"
	"time"
)

// A promise is one of the six in docs/reliability.md.
type promise int

const (
	linksWork promise = iota + 1
	oneSessionPerCode
	revokedStaysRevoked
	outagesAreHonest
	changesAreHeard
	troubleStaysLocal
)

// propagation is how long a replica may take to honour an operator's change to tenants and keys.
const propagation = time.Second

// A violation is an event that no order of the other events can explain.
type violation struct {
	promise promise
	what    string
	events  []*event // the offender, then the evidence
	detail  string   // the evidence, if it is not in the history
}

func (v violation) String() string {
	text := fmt.Sprintf("promise %d: %s", v.promise, v.what)
	if v.detail != "" {
		text += ": " + v.detail
	}
	for _, e := range v.events {
		text += "\n    " + e.String()
	}
	return text
}

// A checker judges a history knowing only each event's interval and outcome.
// Where events overlap or an answer was lost, it accepts either result.
type checker struct {
	answerWithin time.Duration

	issued      map[string]*event    // by code
	redemptions map[string][]*event  // by code
	refreshes   map[string][]*event  // by code
	successors  map[string]*event    // the first answered refresh, by the token presented
	revocations map[subject][]*event // by the one thing revoked
	reopenings  map[subject][]*event
	downtimes   map[int][]*event // by replica

	violations []violation
}

func check(events []*event, answerWithin time.Duration) []violation {
	c := &checker{
		answerWithin: answerWithin,
		issued:       map[string]*event{}, redemptions: map[string][]*event{}, refreshes: map[string][]*event{}, successors: map[string]*event{},
		revocations: map[subject][]*event{}, reopenings: map[subject][]*event{}, downtimes: map[int][]*event{},
	}
	for _, e := range events {
		c.index(e)
	}
	for _, e := range events {
		c.judge(e)
	}
	return c.violations
}

func (c *checker) index(e *event) {
	switch e.Op {
	case opIssue:
		if e.Outcome == done {
			c.issued[e.Code] = e
		}
	case opRedeem:
		c.redemptions[e.Code] = append(c.redemptions[e.Code], e)
	case opRefresh:
		c.refreshes[e.Code] = append(c.refreshes[e.Code], e)
		if e.Outcome == done && c.successors[e.Token] == nil {
			c.successors[e.Token] = e
		}
	case opRevoke, opLogout, opDisable, opSuspend, opRevokeKey, opWithdraw:
		if e.mayHaveActed() {
			c.revocations[e.subject] = append(c.revocations[e.subject], e)
		}
	case opEnable, opResume:
		if e.mayHaveActed() {
			c.reopenings[e.subject] = append(c.reopenings[e.subject], e)
		}
	case opDown:
		c.downtimes[e.Replica] = append(c.downtimes[e.Replica], e)
	default:
	}
}

func (c *checker) report(broken promise, what string, events ...*event) {
	c.violations = append(c.violations, violation{promise: broken, what: what, events: events})
}

func (c *checker) judge(e *event) {
	if e.Replica != 0 && e.Op != opDown {
		c.judgeAnswer(e)
	}
	if e.Bystander && (e.Outcome != done || e.End-e.Start > c.answerWithin) {
		c.report(troubleStaysLocal, "a bystander's request failed or hung during another's trouble", e)
	}
	switch e.Op {
	case opIssue, opView, opOpen, opRedeem, opRefresh, opUserInfo:
		if e.Outcome == done {
			c.judgeSuccess(e)
		} else if e.Outcome == refused && !c.mayBeRefused(e) {
			c.reportFalseRefusal(e)
		}
	case opIdentityRace:
	case opIdentityCheck:
		if e.Outcome != done {
			c.report(revokedStaysRevoked, "a change of identities left somebody in, or made them another user", e)
		}
	case opCountSessions:
		if e.Outcome != done {
			c.report(oneSessionPerCode, "the database holds more sessions than codes gave", e)
		}
	case opRecover:
		if e.Outcome != done {
			c.report(outagesAreHonest, "service did not resume by itself", e)
		}
	default:
		if e.Outcome == refused {
			c.report(outagesAreHonest, "a good request was refused", e)
		}
	}
}

func (c *checker) judgeAnswer(e *event) {
	overlaps := func(down *event) bool { return down.Start <= e.End && e.Start <= down.End }
	switch {
	case e.End-e.Start > c.answerWithin:
		c.report(outagesAreHonest, fmt.Sprintf("no answer within %s", c.answerWithin), e)
	case e.Status == 0 && !slices.ContainsFunc(c.downtimes[e.Replica], overlaps):
		c.report(outagesAreHonest, "a running replica dropped a request", e)
	case e.Status == http.StatusServiceUnavailable && !e.RetryAfter:
		c.report(outagesAreHonest, "a 503 without Retry-After", e)
	case e.Outcome == lost && e.Status != 0 && e.Status != http.StatusServiceUnavailable:
		c.report(outagesAreHonest, "a failure other than 503", e)
	}
}

func (c *checker) reportFalseRefusal(e *event) {
	switch e.Op {
	case opView, opOpen, opRedeem:
		c.report(linksWork, "a live link was refused", e, c.issued[e.Code])
	case opIssue:
		c.report(outagesAreHonest, "a good partner call was refused", e)
	default:
		c.report(outagesAreHonest, "a live session was refused", e, c.issued[e.Code])
	}
}

func (c *checker) judgeSuccess(e *event) {
	if revocation := c.surelyRevoked(e); revocation != nil {
		c.report(revokedStaysRevoked, "something revoked still worked", e, revocation)
	}
	winner := c.winner(e.Code)
	switch {
	case e.Op == opRedeem && sameRetryKey(e, winner) && (e.Session != winner.Session || e.Successor != winner.Successor):
		c.report(oneSessionPerCode, "a repeat with the same retry key got another session or refresh token", e, winner)
	case e.Op == opRedeem && winner != e && !sameRetryKey(e, winner):
		c.report(oneSessionPerCode, "a code was redeemed twice", e, winner)
	case e.Op == opRefresh && e.Session != winner.Session:
		c.report(oneSessionPerCode, "a refresh moved to another session", e, winner)
	case e.Op == opRefresh && e.Successor != c.successors[e.Token].Successor:
		c.report(oneSessionPerCode, "a session forked", e, c.successors[e.Token])
	}
}

// winner is the first recorded redemption of the code that got tokens.
func (c *checker) winner(code string) *event {
	for _, e := range c.redemptions[code] {
		if e.Outcome == done {
			return e
		}
	}
	return nil
}
