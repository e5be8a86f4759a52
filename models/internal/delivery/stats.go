package delivery

import (
	"maps"
	"time"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Tally sums attempts, not counting tests. Charts read these sums, kept per webhook and hour, so
// that they take no longer as the history grows.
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

// tallies gathers a group's attempts, so that each webhook and hour costs one write.
type tallies struct{ sums map[statsKey]Tally }

// DropTallies forgets the attempts that the group has recorded for an account that is being deleted.
func DropTallies(tx *storage.Tx, account int64) {
	maps.DeleteFunc(storage.Attached[tallies](tx).sums, func(key statsKey, _ Tally) bool { return key.account == account })
}

// HourOf counts the hours since 1970.
func HourOf(t storage.Time) int64 { return int64(t) / time.Hour.Microseconds() }

func addToTally(tx *storage.Tx, w webhooks.Webhook, a Attempt) {
	one := Tally{DurationUS: a.DurationUS, SlowestUS: a.DurationUS}
	if a.Succeeded() {
		one.Succeeded = 1
	} else {
		one.Failed = 1
	}
	key := statsKey{w.AccountID, w.ID, HourOf(a.StartedAt)}
	group := storage.Attached[tallies](tx)
	if group.sums == nil {
		group.sums = map[statsKey]Tally{}
	}
	group.sums[key] = group.sums[key].Add(one)
}

// The parts of a statement that adds to the sums: InsertStats, then a SELECT of SumStats, then AddToStats.
const (
	InsertStats = "INSERT INTO webhook_stats (webhook_id, hour, succeeded, failed, duration_us, slowest_us) "
	AddToStats  = ` ON CONFLICT (webhook_id, hour) DO UPDATE SET
		succeeded = webhook_stats.succeeded + excluded.succeeded,
		failed = webhook_stats.failed + excluded.failed,
		duration_us = webhook_stats.duration_us + excluded.duration_us,
		slowest_us = CASE WHEN excluded.slowest_us > webhook_stats.slowest_us
			THEN excluded.slowest_us ELSE webhook_stats.slowest_us END`
	SumStats = `CAST(sum(succeeded) AS BIGINT) AS succeeded, CAST(sum(failed) AS BIGINT) AS failed,
		CAST(sum(duration_us) AS BIGINT) AS duration_us, max(slowest_us) AS slowest_us`
)

var statsRows = database.InsertRows("webhook_stats", AddToStats,
	"webhook_id bigint", "hour bigint", "succeeded bigint", "failed bigint", "duration_us bigint", "slowest_us bigint")

// Flush implements storage.Flusher.
func (group *tallies) Flush(tx *storage.Tx) error {
	for key, t := range group.sums {
		if err := tx.InsertDeferred(statsRows, key.webhook, key.hour, t.Succeeded, t.Failed, t.DurationUS, t.SlowestUS); err != nil {
			return err
		}
	}
	return nil
}
