package storage

import (
	"context"

	"github.com/jmoiron/sqlx"
)

// RefreshToken is a refresh token's record. Its ID is its session's id and the token's hash. There are two kinds:
//
//   - A chained token shares one row with those before it. A rotation rewrites that row, id and all, and notes
//     the time in Recent. RotatedAt and SuccessorID are not stored: session.FindRefresh works them out from Recent.
//   - A token from the first release has a row to itself. A rotation stores RotatedAt and SuccessorID, and adds a row.
type RefreshToken struct {
	ID          string `db:"id"`
	Scope       string `db:"scope"`
	IssuedAt    Millis `db:"issued_at"`
	RotatedAt   Millis `db:"rotated_at"`
	SuccessorID string `db:"successor_id"`
	// ChainHash identifies a chained token's chain. It is stored by the first rotation.
	ChainHash string `db:"chain_hash"`
	Recent    string `db:"recent"`
	// RetryHash identifies the refresh that made this token, if that request had a retry key. A rotation stores the
	// RetryHash that it is given on the successor.
	RetryHash string `db:"retry_hash"`
}

// RefreshState is a refresh token with its session.
type RefreshState struct {
	Token RefreshToken `db:"token"`
	SessionState
}

func (r RefreshState) key() string { return r.Token.ID }

// selectRefreshState returns a query that ends in the id column. lookUp, in lookup.go, appends the condition on it.
func selectRefreshState(db *sqlx.DB) string {
	return `SELECT ` + nested("r", "token", `id, scope, issued_at, rotated_at, successor_id, chain_hash, recent, retry_hash`) + `, ` + sessionStateColumns + `
		FROM refresh_tokens r` + joinByID(db, "sessions", "s", "r.session_id") + joinByID(db, "users", "u", "s.user_id") + ` WHERE r.id`
}

// FindRefreshToken returns a refresh token in whatever state, or ErrNotFound.
func (s *Store) FindRefreshToken(ctx context.Context, id string) (RefreshState, error) {
	return findByID(ctx, s.lookups.tokens, id)
}

// FindRefreshChain returns the newest token of a chain, or ErrNotFound. A chain that has never been rotated has no
// stored hash, and is not found.
func (s *Store) FindRefreshChain(ctx context.Context, sessionID, chainHash string) (state RefreshState, err error) {
	// A token's id begins with its session's, so this range of ids holds the session's tokens.
	err = s.read().get(ctx, &state, s.lookups.selectChain, sessionID, afterPrefix(sessionID), chainHash)
	return state, err
}

// RotateRefreshToken replaces a token by its successor and extends the session to sessionExpiresAt.
// From state.Token it takes the ID and Scope of the token to replace, and the successor's ChainHash, Recent and RetryHash.
// Of callers that race, all but one get ErrLostRace. It returns ErrSessionEnded if the session is over. Both wrap ErrStale.
func (s *Store) RotateRefreshToken(ctx context.Context, state *RefreshState, successorID string, sessionExpiresAt Millis) error {
	row := rotateRow{
		SessionID: state.ID, TokenID: state.Token.ID, SuccessorID: successorID, ChainHash: state.Token.ChainHash, Recent: state.Token.Recent,
		RetryHash: state.Token.RetryHash, Now: Now(), ExpiresAt: sessionExpiresAt,
	}
	if s.onPostgres() && row.ChainHash != "" {
		if rotated, err := s.bulk.rotate.Do(ctx, row); err != nil || rotated != nil {
			return classify(err)
		}
	}
	return s.writeShared(ctx, func(ctx context.Context, tx querier) error {
		if err := extendSession(ctx, tx, row.SessionID, row.Now, row.ExpiresAt); err != nil {
			return err
		}
		if row.ChainHash != "" {
			// The row's id changes, so the loser of a race finds no row.
			return tx.execOr(ctx, ErrLostRace, `UPDATE refresh_tokens SET id = ?, issued_at = ?, chain_hash = ?, recent = ?, retry_hash = ? WHERE id = ? AND rotated_at = 0`,
				row.SuccessorID, row.Now, row.ChainHash, row.Recent, row.RetryHash, row.TokenID)
		}
		err := tx.execOr(ctx, ErrLostRace, `UPDATE refresh_tokens SET rotated_at = ?, successor_id = ? WHERE id = ? AND rotated_at = 0`,
			s.SharedNow(), row.SuccessorID, row.TokenID)
		if err != nil {
			return err
		}
		return insertRefreshToken(ctx, tx, row.SessionID, RefreshToken{ID: row.SuccessorID, Scope: state.Token.Scope, IssuedAt: row.Now, RetryHash: row.RetryHash})
	})
}

func insertRefreshToken(ctx context.Context, tx querier, sessionID string, token RefreshToken) error {
	_, err := tx.exec(ctx, `INSERT INTO refresh_tokens (id, session_id, scope, issued_at, retry_hash) VALUES (?, ?, ?, ?, ?)`,
		token.ID, sessionID, token.Scope, token.IssuedAt, token.RetryHash)
	return err
}
