package history

import (
	"context"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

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
	Tallies []delivery.Tally
}

// Total sums the series.
func (s Series) Total() (total delivery.Tally) {
	for _, t := range s.Tallies {
		total = total.Add(t)
	}
	return total
}

// Activity is an account's attempts over a span.
type Activity struct {
	Series
	byWebhook map[int64][]delivery.Tally
}

// Of returns one webhook's share.
func (a Activity) Of(w webhooks.Webhook) Series {
	series := a.Series
	if series.Tallies = a.byWebhook[w.ID]; series.Tallies == nil {
		series.Tallies = make([]delivery.Tally, a.Span.Steps)
	}
	return series
}

// Activity returns the attempts of all the account's webhooks, or of only the given ones.
func (t *Tenant) Activity(ctx context.Context, span Span, only ...webhooks.Webhook) (Activity, error) {
	first := delivery.HourOf(t.permit.Store.Now())/span.StepHours - int64(span.Steps) + 1
	activity := Activity{
		Series:    Series{Span: span, Start: time.Unix(first*span.StepHours*3600, 0).UTC(), Tallies: make([]delivery.Tally, span.Steps)},
		byWebhook: map[int64][]delivery.Tally{},
	}
	hooks := t.permit.Read(ctx, (*webhooks.Webhook)(nil)).Column("id")
	if len(only) > 0 {
		hooks.WhereGroup(" AND ", func(q *bun.SelectQuery) *bun.SelectQuery {
			for _, w := range only {
				q.WhereOr("id = ?", w.ID)
			}
			return q
		})
	}
	var rows []struct {
		WebhookID, Hour int64
		delivery.Tally
	}
	err := t.permit.Store.DB.Read.NewRaw("SELECT * FROM webhook_stats WHERE webhook_id IN (?) AND hour >= ?", hooks, first*span.StepHours).Scan(ctx, &rows)
	for _, row := range rows {
		step := min(int(row.Hour/span.StepHours-first), span.Steps-1)
		own := activity.Of(webhooks.Webhook{ID: row.WebhookID}).Tallies
		own[step], activity.Tallies[step] = own[step].Add(row.Tally), activity.Tallies[step].Add(row.Tally)
		activity.byWebhook[row.WebhookID] = own
	}
	return activity, err
}

// foldStats turns hours older than two days into days and drops days that no chart shows, for the
// webhooks with ids in the given range.
func foldStats(tx *storage.Tx, from, to int64) error {
	today := delivery.HourOf(tx.Now) / 24 * 24
	const old = " FROM webhook_stats WHERE webhook_id >= ? AND webhook_id < ? AND hour < ? AND hour % 24 <> 0"
	err := tx.Exec(delivery.InsertStats+"SELECT webhook_id, hour / 24 * 24, "+delivery.SumStats+old+" GROUP BY webhook_id, hour / 24 * 24"+delivery.AddToStats, from, to, today-48)
	if err != nil {
		return err
	}
	if err := tx.Exec("DELETE"+old, from, to, today-48); err != nil {
		return err
	}
	return tx.Exec("DELETE FROM webhook_stats WHERE webhook_id >= ? AND webhook_id < ? AND hour < ?", from, to, today-24*int64(LastMonth.Steps))
}
