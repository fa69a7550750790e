package storage

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/storage/storagetest"
)

func TestMain(m *testing.M) { storagetest.Main(m) }

func TestStoresThatOpenTogetherMigrateOnceAndRefuseANewerSchema(t *testing.T) {
	storagetest.Each(t, func(t *testing.T, databaseURL string) {
		ctx := t.Context()
		for _, err := range atOnce(4, func(int) error {
			store, err := Open(ctx, databaseURL, Options{})
			if err != nil {
				return err
			}
			return store.Close()
		}) {
			require.NoError(t, err)
		}
		r := newSignInRig(t, databaseURL)
		var runs int
		require.NoError(t, r.read().get(ctx, &runs, `SELECT COUNT(*) FROM goose_db_version WHERE version_id = 1`))
		assert.Equal(t, 1, runs)

		require.NoError(t, r.execShared(ctx, `INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, TRUE)`))
		_, err := Open(ctx, databaseURL, Options{})
		assert.ErrorIs(t, err, ErrNewerSchema)
	})
}

func TestOpenNamesWhatIsWrongWithAURLButNotItsPassword(t *testing.T) {
	for databaseURL, want := range map[string]string{
		"mysql://u:hunter2@127.0.0.1/x":                   `must begin with "sqlite:"`,
		"postgres://u:hunter2%@127.0.0.1/x":               "percent-encode",
		"postgres://u:hunter2@127.0.0.1/x?sslmode=always": "sslmode",
		"sqlite:": "needs a file",
		"sqlite:" + t.TempDir() + "/missing/x.db": "no such file",
	} {
		_, err := Open(t.Context(), databaseURL, Options{})
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestIDsSortByTime(t *testing.T) {
	start := time.Now()
	for step := time.Microsecond; step < 50*365*24*time.Hour; step *= 3 {
		earlier, later := NewIDAt(start), NewIDAt(start.Add(step))
		require.Len(t, earlier, IDLength)
		require.Less(t, earlier, later)
		require.LessOrEqual(t, idFloor(At(start)), earlier)
		require.Less(t, later, idFloor(At(start.Add(step))+2))
	}
}
