package models

import (
	"context"
	"time"

	"github.com/uptrace/bun"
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
	return Tally{t.Succeeded + u.Succeeded, t.Failed + u.Failed, t.DurationUS + u.DurationUS, max(t.SlowestUS, u.SlowestUS)}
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

func hourOf(t Time) int64 { return int64(t) / time.Hour.Microseconds() }

func (tx *txn) tally(w Webhook, a Attempt) {
	one := Tally{Failed: 1, DurationUS: a.DurationUS, SlowestUS: a.DurationUS}
	if a.Succeeded() {
		one.Succeeded, one.Failed = 1, 0
	}
	key := statsKey{w.AccountID, w.ID, hourOf(a.StartedAt)}
	tx.stats[key] = tx.stats[key].Add(one)
}

const (
	insertStats = "INSERT INTO webhook_stats (webhook_id, hour, succeeded, failed, duration_us, slowest_us) "
	addToStats  = ` ON CONFLICT (webhook_id, hour) DO UPDATE SET succeeded = webhook_stats.succeeded + excluded.succeeded,
		failed = webhook_stats.failed + excluded.failed, duration_us = webhook_stats.duration_us + excluded.duration_us,
		slowest_us = CASE WHEN excluded.slowest_us > webhook_stats.slowest_us THEN excluded.slowest_us ELSE webhook_stats.slowest_us END`
	sumStats = `CAST(sum(succeeded) AS BIGINT) AS succeeded, CAST(sum(failed) AS BIGINT) AS failed,
		CAST(sum(duration_us) AS BIGINT) AS duration_us, max(slowest_us) AS slowest_us`
)

func (tx *txn) flushStats() error {
	for key, t := range tx.stats {
		if _, err := tx.put(insertStats+"VALUES (?,?,?,?,?,?)"+addToStats, key.webhook, key.hour, t.Succeeded, t.Failed, t.DurationUS, t.SlowestUS); err != nil {
			return err
		}
	}
	return nil
}

// Span is a stretch of time that ends now, cut into steps of an hour or a day (UTC).
type Span struct {
	Steps     int
	StepHours int64
}

// The spans that the sums can answer: hours older than two days are folded into days.
var (
	LastDay   = Span{24, 1}
	LastWeek  = Span{7, 24}
	LastMonth = Span{30, 24}
)

// Series is a tally for each step of a span, oldest first.
type Series struct {
	Span    Span
	Start   time.Time
	Tallies []Tally
}

// Total sums the series.
func (s Series) Total() (total Tally) {
	for _, t := range s.Tallies {
		total = total.Add(t)
	}
	return total
}

// Activity is an account's attempts over a span.
type Activity struct {
	Series
	byWebhook map[int64][]Tally
}

// Of returns one webhook's share.
func (a Activity) Of(w Webhook) Series {
	series := a.Series
	if series.Tallies = a.byWebhook[w.ID]; series.Tallies == nil {
		series.Tallies = make([]Tally, a.Span.Steps)
	}
	return series
}

// Activity returns the attempts of all the account's webhooks, or of only the given ones.
func (t *Tenant) Activity(ctx context.Context, span Span, only ...Webhook) (Activity, error) {
	first := hourOf(t.store.Now())/span.StepHours - int64(span.Steps) + 1
	activity := Activity{
		Series:    Series{Span: span, Start: time.Unix(first*span.StepHours*3600, 0).UTC(), Tallies: make([]Tally, span.Steps)},
		byWebhook: map[int64][]Tally{},
	}
	webhooks := t.read(ctx, (*Webhook)(nil)).Column("id")
	if len(only) > 0 {
		webhooks.WhereGroup(" AND ", func(q *bun.SelectQuery) *bun.SelectQuery {
			for _, w := range only {
				q.WhereOr("id = ?", w.ID)
			}
			return q
		})
	}
	var rows []struct {
		WebhookID, Hour int64
		Tally
	}
	err := t.store.db.Read.NewRaw("SELECT * FROM webhook_stats WHERE webhook_id IN (?) AND hour >= ?", webhooks, first*span.StepHours).Scan(ctx, &rows)
	for _, row := range rows {
		step := min(int(row.Hour/span.StepHours-first), span.Steps-1)
		own := activity.Of(Webhook{ID: row.WebhookID}).Tallies
		own[step], activity.Tallies[step] = own[step].Add(row.Tally), activity.Tallies[step].Add(row.Tally)
		activity.byWebhook[row.WebhookID] = own
	}
	return activity, err
}

// foldStats turns hours older than two days into days and drops days that no chart shows, for the
// webhooks with ids in the given range.
func (tx *txn) foldStats(from, to int64) error {
	today := hourOf(tx.now) / 24 * 24
	const old = " FROM webhook_stats WHERE webhook_id >= ? AND webhook_id < ? AND hour < ? AND hour % 24 <> 0"
	err := tx.exec(insertStats+"SELECT webhook_id, hour / 24 * 24, "+sumStats+old+" GROUP BY webhook_id, hour / 24 * 24"+addToStats, from, to, today-48)
	if err != nil {
		return err
	}
	if err := tx.exec("DELETE"+old, from, to, today-48); err != nil {
		return err
	}
	return tx.exec("DELETE FROM webhook_stats WHERE webhook_id >= ? AND webhook_id < ? AND hour < ?", from, to, today-24*int64(LastMonth.Steps))
}
