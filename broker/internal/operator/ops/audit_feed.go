package ops

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/auditlog"
	"github.com/bluetread/partnerauth/broker/internal/operator/input"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/storage"
)

// AuditFeedPage is part of the audit log's feed.
type AuditFeedPage struct {
	Items      []auditlog.Event `json:"items"`
	NextCursor string           `doc:"Always there: poll with it." json:"nextCursor"`
}

var auditCursorForm = regexp.MustCompile(`^(0|[0-9a-z]{26})$`)

// AuditFeed returns those of the audit events after a cursor that match a query, in an order that no later commit changes.
// The cursor moves on past the others too. A page may be short although more is to come, so a reader polls until the
// cursor stands still.
func (s *Service) AuditFeed(ctx context.Context, actor access.Actor, query AuditQuery, request paging.Request) (AuditFeedPage, error) {
	filters, err := s.resolveAuditQuery(ctx, actor, &query)
	if err != nil {
		return AuditFeedPage{}, err
	}
	var bad input.Faults
	cursor, limit := strings.TrimSpace(request.Cursor), paging.Size(&bad, request.Limit)
	if cursor != "" && cursor != LatestCursor && !auditCursorForm.MatchString(cursor) {
		bad.Add("cursor", errBadFeedCursor)
	}
	if err := bad.Err(); err != nil {
		return AuditFeedPage{}, err
	}
	if cursor == LatestCursor {
		latest, err := s.store.Internal().LatestAuditCursor(ctx)
		return AuditFeedPage{Items: []auditlog.Event{}, NextCursor: latest}, err
	}
	events, next, err := s.store.Internal().AuditFeed(ctx, storage.Page{After: cursor, Limit: limit})
	if errors.Is(err, storage.ErrCursorGone) {
		return AuditFeedPage{}, refusal.CursorGone.Because("The audit log no longer has the event of this cursor: it is past the retention, or was lost " +
			"in a restore. Follow again with no cursor, and drop the ids that you have.")
	} else if err == nil && len(events) > 0 && query != (AuditQuery{}) {
		events, err = s.keepMatching(ctx, events, filters)
	}
	if err != nil {
		return AuditFeedPage{}, err
	}
	views, err := auditlog.Views(ctx, s.store, events)
	if err != nil {
		return AuditFeedPage{}, err
	}
	return AuditFeedPage{Items: views, NextCursor: next}, nil
}

// keepMatching asks the database, so that a filter means the same here as in a list.
func (s *Service) keepMatching(ctx context.Context, events []storage.AuditEvent, filters []storage.AuditFilter) ([]storage.AuditEvent, error) {
	var ids storage.List
	for _, event := range events {
		ids = append(ids, event.ID)
	}
	matches := map[string]bool{}
	for _, filter := range filters {
		matched, err := s.store.Internal().AuditEventsAmong(ctx, ids, filter)
		if err != nil {
			return nil, err
		}
		for _, id := range matched {
			matches[id] = true
		}
	}
	return slices.DeleteFunc(events, func(e storage.AuditEvent) bool { return !matches[e.ID] }), nil
}
