package delivery

import (
	"context"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Usage costs the delivery path nothing, because it is derived from what that path stores anyway:
//
//   - Events and deliveries are added to daily_usage afterwards, in the order of the events' ids. The same write stores how far
//     the count has come, and the retention deletes no event beyond that.
//   - Attempts are in webhook_stats. They move to daily_usage in the write that deletes their row there, so a reader adds up
//     the two tables.

const (
	// usageDaysKept is the length of the longest 13 months.
	usageDaysKept = 366 + 31
	// eventsPerCount is how many events one step counts.
	eventsPerCount = 5000
	// usageWait is how long a reader waits for the count to catch up.
	usageWait = 10 * time.Second

	usageProgressSetting = "usage_progress"
	// sqlDay is the length of a day in a storage.Time.
	sqlDay = "86400000000"
)

// DayOf returns the number of UTC days since the Unix epoch.
func DayOf(t storage.Time) int64 { return HourOf(t) / hoursPerDay }

// usageProgress is stored as JSON, so its tags must not change.
type usageProgress struct {
	// CountedTo is the id up to which every event has been counted.
	CountedTo int64 `json:"counted_to"`
	// StatsFrom is the first day that webhook_stats still had when usage began to be kept. Earlier attempts are counted with their events.
	StatsFrom int64 `json:"stats_from"`
	// LastEarlier is the newest event at that time. Only the attempts up to it can be missing there, whatever the clock says later.
	LastEarlier int64 `json:"last_earlier"`
}

func loadUsageProgress(c storage.Conn) (usageProgress, error) {
	var stored *usageProgress
	if err := c.JSONSetting(usageProgressSetting, &stored); err != nil || stored != nil {
		return storage.ValueOr(stored, usageProgress{}), err
	}
	rolledUpOn, err := storage.Column[[]byte](c, "SELECT value FROM settings WHERE name = ?", rolledUpOnSetting)
	if err != nil || len(rolledUpOn) == 0 {
		return usageProgress{}, err
	}
	day, err := time.Parse(time.DateOnly, string(rolledUpOn[0]))
	if err != nil {
		return usageProgress{}, err
	}
	progress := usageProgress{StatsFrom: DayOf(storage.TimeOf(day)) - DaysKept}
	err = c.Row("SELECT coalesce(max(id), 0) FROM events").Scan(&progress.LastEarlier)
	return progress, err
}

// CountUsageStep adds some of the events that have not been counted to their accounts' usage.
func (s *Store) CountUsageStep(ctx context.Context) (more bool, err error) {
	settled, err := s.core.DB.SettledID(ctx, "events")
	if err != nil {
		return false, err
	}
	countedTo, err := countUsage(ctx, s.core, settled)
	return countedTo < settled, err
}

// CatchUpUsage counts every event that has been published so far. If that takes too long it fails, because a number
// that is too low might be billed.
func CatchUpUsage(ctx context.Context, s *storage.Store) error {
	var newest int64
	if err := s.Reader(ctx).Row("SELECT coalesce(max(id), 0) FROM events").Scan(&newest); err != nil {
		return err
	}
	progress, err := loadUsageProgress(s.Reader(ctx))
	if err != nil || progress.CountedTo >= newest {
		return err
	}
	var settled int64
	for start := time.Now(); time.Since(start) < usageWait; {
		if settled == 0 { // it stays so while another node takes long to commit
			if settled, err = s.DB.SettledID(ctx, "events"); err != nil {
				return err
			}
			continue
		}
		if countedTo, err := countUsage(ctx, s, settled); err != nil || countedTo >= settled {
			return err
		}
	}
	return storage.Errorf(storage.Unavailable, "the usage is still being counted; try again shortly")
}

// onlyCounted returns those of the events, which are in id order, that their accounts' usage includes. It counts more if need be.
func (s *Store) onlyCounted(ctx context.Context, events []oldEvent) ([]oldEvent, error) {
	progress, err := loadUsageProgress(s.core.Reader(ctx))
	if err != nil || len(events) == 0 || events[len(events)-1].id <= progress.CountedTo {
		return events, err
	}
	settled, err := s.core.DB.SettledID(ctx, "events")
	if err != nil {
		return nil, err
	}
	countedTo, err := countUsage(ctx, s.core, settled)
	return slices.DeleteFunc(events, func(e oldEvent) bool { return e.id > countedTo }), err
}

// usageRow is an addition to daily_usage.
type usageRow struct{ account, day, events, deliveries, attempts int64 }

// countUsage does one step towards an id up to which every event has been committed. It returns how far the count has come.
func countUsage(ctx context.Context, s *storage.Store, settled int64) (countedTo int64, err error) {
	c := s.Reader(ctx)
	before, err := loadUsageProgress(c)
	if err != nil || before.CountedTo >= settled {
		return before.CountedTo, err
	}
	after := before
	const stepEnd = "SELECT coalesce((SELECT id FROM events WHERE id > ? AND id <= ? ORDER BY id " + storage.RowAtOffset + "), ?)"
	if err := c.Row(stepEnd, before.CountedTo, settled, eventsPerCount-1, settled).Scan(&after.CountedTo); err != nil {
		return 0, err
	}
	rows, err := sumEvents(c, before, after.CountedTo)
	if err != nil {
		return 0, err
	}
	err = s.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		current, err := loadUsageProgress(tx.Conn)
		countedTo = current.CountedTo
		if err != nil || current.CountedTo != before.CountedTo { // a concurrent step has counted them first
			return err
		}
		if err := addUsage(tx, rows); err != nil {
			return err
		}
		countedTo = after.CountedTo
		return tx.PutJSONSetting(usageProgressSetting, after)
	})
	return countedTo, err
}

// sumEvents returns the usage of the uncounted events up to an id.
func sumEvents(c storage.Conn, progress usageProgress, last int64) ([]usageRow, error) {
	const (
		events = "SELECT account_id, created_at / " + sqlDay + `, count(*), CAST(sum(delivery_count) AS BIGINT), 0
			FROM events WHERE id > ? AND id <= ? AND NOT test GROUP BY 1, 2`
		attempts = "SELECT account_id, started_at / " + sqlDay + `, 0, 0, count(*) FROM deliveries CROSS JOIN attempts
			WHERE delivery_id = id AND event_id > ? AND event_id <= ? AND NOT test AND started_at / ` + sqlDay + " < ? GROUP BY 1, 2"
	)
	rows, err := storage.Collect(c, usageFields, events, progress.CountedTo, last)
	if err != nil || !slices.ContainsFunc(rows, func(r usageRow) bool { return r.day < progress.StatsFrom }) {
		return rows, err
	}
	early, err := storage.Collect(c, usageFields, attempts, progress.CountedTo, min(last, progress.LastEarlier), progress.StatsFrom)
	return append(rows, early...), err
}

func usageFields(r *usageRow) []any {
	return []any{&r.account, &r.day, &r.events, &r.deliveries, &r.attempts}
}

// addUsage leaves out deleted accounts. Its write must be for storage.NoAccount, whose lock keeps other nodes from deleting one meanwhile.
func addUsage(tx *storage.Tx, rows []usageRow) error {
	const query = `INSERT INTO daily_usage (account_id, day, events, deliveries, attempts)
		SELECT id, CAST(? AS BIGINT), CAST(? AS BIGINT), CAST(? AS BIGINT), CAST(? AS BIGINT) FROM accounts WHERE id = ?
		ON CONFLICT (account_id, day) DO UPDATE SET
			events = daily_usage.events + excluded.events,
			deliveries = daily_usage.deliveries + excluded.deliveries,
			attempts = daily_usage.attempts + excluded.attempts`
	for _, r := range rows {
		if err := tx.ExecDeferred(query, r.day, r.events, r.deliveries, r.attempts, r.account); err != nil {
			return err
		}
	}
	return nil
}

// moveStatsToUsage deletes the rows of webhook_stats that meet a condition, and adds their attempts to daily_usage.
func moveStatsToUsage(tx *storage.Tx, where string, args ...any) error {
	const sumByDay = `SELECT (SELECT account_id FROM webhooks WHERE id = webhook_id), hour / 24, 0, 0, CAST(sum(succeeded + failed) AS BIGINT)
		FROM webhook_stats WHERE `
	rows, err := storage.Collect(tx.Conn, usageFields, sumByDay+where+" GROUP BY 1, 2", args...)
	if err != nil || len(rows) == 0 {
		return err
	}
	if err := addUsage(tx, rows); err != nil {
		return err
	}
	return tx.Exec("DELETE FROM webhook_stats WHERE "+where, args...)
}

// KeepUsageOfDeleted must come before webhooks.DeleteOld, which takes a webhook's statistics with it.
func KeepUsageOfDeleted(tx *storage.Tx, before storage.Time) error {
	return moveStatsToUsage(tx, "webhook_id IN (SELECT id FROM webhooks WHERE "+webhooks.Removable+")", before)
}

// expireUsage deletes old usage. It also stores the progress, whose default changes with the day of the roll-up.
func expireUsage(tx *storage.Tx) error {
	progress, err := loadUsageProgress(tx.Conn)
	if err != nil {
		return err
	}
	if err := tx.PutJSONSetting(usageProgressSetting, progress); err != nil {
		return err
	}
	return tx.Exec("DELETE FROM daily_usage WHERE day < ?", DayOf(tx.Now)-usageDaysKept)
}
