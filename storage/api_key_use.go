package storage

import (
	"context"
	"slices"
	"strings"
)

const keysPerStatement = 500

// MarkKeysUsed records that the API keys were in use at a moment.
func (s *Store) MarkKeysUsed(ctx context.Context, ids []string, at Millis) error {
	for chunk := range slices.Chunk(ids, keysPerStatement) {
		args := []any{at, at}
		for _, id := range chunk {
			args = append(args, id)
		}
		query := `UPDATE api_keys SET last_used_at = ? WHERE last_used_at < ? AND id IN (?` + strings.Repeat(", ?", len(chunk)-1) + `)`
		if err := s.execShared(ctx, query, args...); err != nil {
			return err
		}
	}
	return nil
}
