package delivery

import (
	"maps"
	"time"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Tally sums attempts, excluding tests. It is stored per webhook and hour, so that charts do not slow
// down as the history grows.
type Tally struct {
	Succeeded  int64
	Failed     int64
	DurationUS int64 `bun:"duration_us"`
	SlowestUS  int64 `bun:"slowest_us"`
}

// Add returns the sum of two tallies.
func (t Tally) Add(u Tally) Tally {
	return Tally{
		Succeeded:  t.Succeeded + u.Succeeded,
		Failed:     t.Failed + u.Failed,
		DurationUS: t.DurationUS + u.DurationUS,
		SlowestUS:  max(t.SlowestUS, u.SlowestUS),
	}
}

// Attempts is the number of attempts.
func (t Tally) Attempts() int64 { return t.Succeeded + t.Failed }

// Mean is the mean response time.
func (t Tally) Mean() time.Duration {
	return time.Duration(t.DurationUS/max(t.Attempts(), 1)) * time.Microsecond
}

// Slowest is the longest response time.
func (t Tally) Slowest() time.Duration { return time.Duration(t.SlowestUS) * time.Microsecond }

type statsKey struct{ account, webhook, hour int64 }

// statsBuffer sums the attempts of one transaction, so that each webhook and hour costs one write.
type statsBuffer struct{ sums map[statsKey]Tally }

// DropBufferedStats discards the transaction's unwritten statistics of an account that is being deleted.
func DropBufferedStats(tx *storage.Tx, account int64) {
	maps.DeleteFunc(storage.PerTx[statsBuffer](tx).sums, func(key statsKey, _ Tally) bool { return key.account == account })
}

// HourOf returns the number of hours since the Unix epoch.
func HourOf(t storage.Time) int64 { return int64(t) / time.Hour.Microseconds() }

func addToStatsBuffer(tx *storage.Tx, w webhooks.Webhook, a Attempt) {
	one := Tally{DurationUS: a.DurationUS, SlowestUS: a.DurationUS}
	if a.Succeeded() {
		one.Succeeded = 1
	} else {
		one.Failed = 1
	}
	key := statsKey{w.AccountID, w.ID, HourOf(a.StartedAt)}
	b := storage.PerTx[statsBuffer](tx)
	if b.sums == nil {
		b.sums = map[statsKey]Tally{}
	}
	b.sums[key] = b.sums[key].Add(one)
}

// addToStats makes an INSERT into webhook_stats add to an existing row.
const addToStats = ` ON CONFLICT (webhook_id, hour) DO UPDATE SET
		succeeded = webhook_stats.succeeded + excluded.succeeded,
		failed = webhook_stats.failed + excluded.failed,
		duration_us = webhook_stats.duration_us + excluded.duration_us,
		slowest_us = CASE WHEN excluded.slowest_us > webhook_stats.slowest_us
			THEN excluded.slowest_us ELSE webhook_stats.slowest_us END`

var statsRows = database.InsertRows("webhook_stats", addToStats,
	"webhook_id bigint", "hour bigint", "succeeded bigint", "failed bigint", "duration_us bigint", "slowest_us bigint")

// Flush implements storage.Flusher.
func (b *statsBuffer) Flush(tx *storage.Tx) error {
	rows := statsRows
	if tx.Store.DB.Postgres() {
		rows = statsOrPendingRows
	}
	for key, t := range b.sums {
		if err := tx.InsertDeferred(rows, key.webhook, key.hour, t.Succeeded, t.Failed, t.DurationUS, t.SlowestUS); err != nil {
			return err
		}
	}
	return nil
}
