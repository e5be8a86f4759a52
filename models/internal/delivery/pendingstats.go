package delivery

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Nodes that share an account's lock would wait for each other's commits at its rows in webhook_stats. So only the
// transaction that has statsLock adds to that table. Any other appends to pending_stats, which is merged every few seconds.
const (
	statsLock    = "('pending_stats'::regclass::oid::int, 0)"
	statsColumns = "webhook_id, hour, succeeded, failed, duration_us, slowest_us"
	// statsPerMerge limits how many accounts one write locks.
	statsPerMerge = 1000
	mergeTries    = 20
)

var statsOrPendingRows = &database.RowWrite{
	One:  addStatsOrPend("VALUES (?::bigint, ?::bigint, ?::bigint, ?::bigint, ?::bigint, ?::bigint)"),
	Many: addStatsOrPend("SELECT unnest($1::bigint[]), unnest($2::bigint[]), unnest($3::bigint[]), unnest($4::bigint[]), unnest($5::bigint[]), unnest($6::bigint[])"),
}

func addStatsOrPend(rows string) string {
	return `WITH sums (` + statsColumns + `) AS (` + rows + `), turn AS (SELECT pg_try_advisory_xact_lock` + statsLock + ` AS locked),
		pended AS (INSERT INTO pending_stats (` + statsColumns + `) SELECT ` + statsColumns + ` FROM sums WHERE NOT (SELECT locked FROM turn))
		INSERT INTO webhook_stats (` + statsColumns + `) SELECT ` + statsColumns + ` FROM sums WHERE (SELECT locked FROM turn)` + addToStats
}

// MergeStatsStep adds some of the pending sums to the charts.
func (s *Store) MergeStatsStep(ctx context.Context) (more bool, err error) {
	if !s.core.DB.Postgres() {
		return false, nil
	}
	type pending struct{ id, account int64 }
	const query = "SELECT id, coalesce((SELECT account_id FROM webhooks WHERE id = webhook_id), 0) FROM pending_stats ORDER BY id LIMIT ?"
	found, err := storage.Collect(s.core.Reader(ctx), func(p *pending) []any { return []any{&p.id, &p.account} }, query, statsPerMerge)
	if err != nil || len(found) == 0 {
		return false, err
	}
	var ids, accounts []int64
	for _, p := range found {
		ids = append(ids, p.id)
		accounts = append(accounts, p.account)
	}
	const merge = `WITH merged AS (DELETE FROM pending_stats WHERE id = ANY (?) RETURNING ` + statsColumns + `)
		INSERT INTO webhook_stats (` + statsColumns + `)
		SELECT webhook_id, hour, sum(succeeded), sum(failed), sum(duration_us), max(slowest_us) FROM merged
		WHERE EXISTS (SELECT FROM webhooks WHERE id = webhook_id) GROUP BY webhook_id, hour` + addToStats
	// The writer must not wait for the lock, which a frozen node may have.
	var locked bool
	for try := 0; try < mergeTries && !locked && err == nil; try++ {
		time.Sleep(time.Duration(try) * time.Millisecond)
		err = s.core.WriteManyHinted(ctx, accounts, sharedHint{}, func(tx *storage.Tx) error {
			if err := tx.Row("SELECT pg_try_advisory_xact_lock" + statsLock).Scan(&locked); err != nil || !locked {
				return err
			}
			return tx.ExecShared(merge, ids)
		})
	}
	return locked && len(found) == statsPerMerge, err
}
