package storage

import "context"

// SpentToken remembers a JWT that must not count again, until it has expired anyway.
type SpentToken struct {
	// ID is a hash.
	ID        string
	ExpiresAt Millis
}

// SpendToken remembers token. All but the first caller get ErrTokenSpent.
func (s *Store) SpendToken(ctx context.Context, token SpentToken) error {
	return s.writeShared(ctx, func(ctx context.Context, tx querier) error { return spend(ctx, tx, token) })
}

// IsTokenSpent reports whether a token is remembered.
func (s *Store) IsTokenSpent(ctx context.Context, id string) (bool, error) {
	var spent bool
	err := s.read().get(ctx, &spent, `SELECT EXISTS (SELECT 1 FROM spent_tokens WHERE id = ?)`, id)
	return spent, err
}

func spend(ctx context.Context, tx querier, token SpentToken) error {
	return tx.execOr(ctx, ErrTokenSpent, `INSERT INTO spent_tokens (id, expires_at) VALUES (?, ?) ON CONFLICT (id) DO NOTHING`,
		token.ID, token.ExpiresAt)
}
