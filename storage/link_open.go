package storage

import (
	"context"
	"errors"
)

// LinkOpening is the second step of a sign-in.
type LinkOpening struct {
	CodeID      string
	PageHash    string
	BrowserHash string
	Origin      Origin
}

// OpenLink moves a link from issued to opened, and returns it. All but one caller get ErrStale, as
// does a link that is unknown or no longer works; FindCode tells why.
func (s *Store) OpenLink(ctx context.Context, opening LinkOpening) (Code, error) {
	if s.onPostgres() {
		opened, err := s.bulk.open.Do(ctx, openRow{
			ID: opening.CodeID, Now: Now(), PageHash: opening.PageHash, BrowserHash: opening.BrowserHash,
			EventID: opening.Origin.nextEventID(), IP: opening.Origin.IP,
		})
		if err != nil {
			return Code{}, classify(err)
		}
		if opened != nil {
			return *opened, nil
		}
	}
	return writeSharedResult(ctx, s, opening.open)
}

var (
	linkIsUnopened = `codes.kind = 'link' AND codes.opened_at = 0 AND ` + codeIsPending
	openLinkSQL    = `UPDATE codes SET opened_at = ?, page_hash = ?, browser_hash = ?
		WHERE id = ? AND expires_at > ? AND ` + linkIsUnopened + ` RETURNING ` + codeColumns
)

func (o *LinkOpening) open(ctx context.Context, tx querier) (Code, error) {
	var code Code
	now := Now()
	if err := tx.get(ctx, &code, openLinkSQL, now, o.PageHash, o.BrowserHash, o.CodeID, now); errors.Is(err, ErrNotFound) {
		return code, ErrStale
	} else if err != nil {
		return code, err
	}
	return code, record(ctx, tx, code.AuditEvent(EventLinkOpened, o.Origin))
}

type openRow struct {
	ID          string `json:"id"`
	Now         Millis `json:"now"`
	PageHash    string `json:"page_hash"`
	BrowserHash string `json:"browser_hash"`
	EventID     string `json:"event_id"`
	IP          string `json:"ip"`
}

func (r openRow) key() string { return r.ID }

var bulkOpenSQL = `
	WITH input AS MATERIALIZED (
		SELECT * FROM json_to_recordset($1) AS i (id text, now bigint, page_hash text, browser_hash text, event_id text, ip text)
		WHERE ` + briefLocks + `
	), opened AS (
		UPDATE codes SET opened_at = i.now, page_hash = i.page_hash, browser_hash = i.browser_hash
		FROM input i
		WHERE codes.id = ANY (ARRAY(SELECT id FROM input)) AND codes.id = i.id AND codes.expires_at > i.now AND ` + linkIsUnopened + `
		RETURNING ` + qualified("codes", codeColumns) + `, i.event_id, i.ip
	), logged AS (
		INSERT INTO audit_events (id, time, event, tenant, provider, user_id, client_id, ip)
		SELECT event_id, opened_at, '` + EventLinkOpened + `', tenant, provider, user_id, client_id, ip FROM opened
	)
	SELECT ` + codeColumns + ` FROM opened`
