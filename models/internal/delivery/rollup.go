package delivery

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Hourly sums are rolled up into daily ones, and those move to the accounts' usage once no chart shows them.
const (
	// HoursKept is how long before today the sums stay hourly.
	HoursKept = 2 * hoursPerDay
	// DaysKept is how long the daily sums stay.
	DaysKept = 30

	hoursPerDay       = 24
	rolledUpOnSetting = "stats_folded_on"
	webhooksPerWrite  = 100
)

// RollUpStats rolls up at most once a day, however often it is called.
func RollUpStats(ctx context.Context, s *storage.Store) error {
	const query = `SELECT EXISTS (SELECT 1 FROM settings WHERE name = ? AND value = ?),
		(SELECT coalesce(max(id), 0) FROM webhooks)`
	today := []byte(s.Now().Std().Format(time.DateOnly))
	var done bool
	var lastWebhook int64
	err := s.Reader(ctx).Row(query, rolledUpOnSetting, today).Scan(&done, &lastWebhook)
	if err != nil || done {
		return err
	}
	for from := int64(0); from <= lastWebhook; from += webhooksPerWrite {
		err := s.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
			return rollUp(tx, from, from+webhooksPerWrite)
		})
		if err != nil {
			return err
		}
	}
	return s.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		if err := expireUsage(tx); err != nil {
			return err
		}
		return tx.PutSetting(rolledUpOnSetting, today)
	})
}

// rollUp adds old hours to the first hour of their day, and drops the days that no chart shows,
// for the webhooks with ids in the given range.
func rollUp(tx *storage.Tx, from, to int64) error {
	const (
		before    = "webhook_id >= ? AND webhook_id < ? AND hour < ?"
		hourly    = " FROM webhook_stats WHERE " + before + " AND hour % 24 <> 0"
		firstHour = "hour / 24 * 24"
		sumByDay  = `INSERT INTO webhook_stats (webhook_id, hour, succeeded, failed, duration_us, slowest_us)
			SELECT webhook_id, ` + firstHour + `, CAST(sum(succeeded) AS BIGINT), CAST(sum(failed) AS BIGINT),
			CAST(sum(duration_us) AS BIGINT), max(slowest_us)` + hourly + " GROUP BY webhook_id, " + firstHour
	)
	today := HourOf(tx.Now) / hoursPerDay * hoursPerDay
	if err := tx.Exec(sumByDay+addToStats, from, to, today-HoursKept); err != nil {
		return err
	}
	if err := tx.Exec("DELETE"+hourly, from, to, today-HoursKept); err != nil {
		return err
	}
	return moveStatsToUsage(tx, before, from, to, today-hoursPerDay*DaysKept)
}
