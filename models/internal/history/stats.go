package history

import (
	"context"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Span is a period that ends now, divided into steps of an hour or a day (UTC).
type Span struct {
	Steps     int
	StepHours int64
}

func (s Span) firstHour(now storage.Time) int64 {
	currentStep := delivery.HourOf(now) / s.StepHours
	return (currentStep - int64(s.Steps) + 1) * s.StepHours
}

const hoursPerDay = 24

// The spans that the statistics support. Hours older than two days are rolled up into days.
var (
	LastDay   = Span{Steps: 24, StepHours: 1}
	LastWeek  = Span{Steps: 7, StepHours: hoursPerDay}
	LastMonth = Span{Steps: delivery.DaysKept, StepHours: hoursPerDay}
)

// Series is a tally for each step of a span, oldest first.
type Series struct {
	Span    Span
	Start   time.Time
	Tallies []delivery.Tally
}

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
	series.Tallies = a.byWebhook[w.ID]
	if series.Tallies == nil {
		series.Tallies = make([]delivery.Tally, a.Span.Steps)
	}
	return series
}

// Activity returns the attempts of all the account's webhooks, or of only the given ones.
func (t *Tenant) Activity(ctx context.Context, span Span, only ...webhooks.Webhook) (Activity, error) {
	firstHour := span.firstHour(t.permit.Store.Now())
	start := startOfHour(firstHour).Std()
	activity := Activity{
		Series:    Series{Span: span, Start: start, Tallies: make([]delivery.Tally, span.Steps)},
		byWebhook: map[int64][]delivery.Tally{},
	}
	webhookIDs := t.permit.Read(ctx, (*webhooks.Webhook)(nil)).Column("id")
	if len(only) > 0 {
		webhookIDs.Where("id IN (?)", bun.List(mapSlice(only, webhookID)))
	}
	var rows []struct {
		WebhookID, Hour int64
		delivery.Tally
	}
	const query = "SELECT webhook_id, hour, succeeded, failed, duration_us, slowest_us FROM webhook_stats WHERE webhook_id IN (?) AND hour >= ?"
	err := t.permit.Store.DB.Read.NewRaw(query, webhookIDs, firstHour).Scan(ctx, &rows)
	for _, row := range rows {
		step := min(int((row.Hour-firstHour)/span.StepHours), span.Steps-1) // another node's clock may be ahead
		own := activity.Of(webhooks.Webhook{ID: row.WebhookID}).Tallies
		own[step] = own[step].Add(row.Tally)
		activity.Tallies[step] = activity.Tallies[step].Add(row.Tally)
		activity.byWebhook[row.WebhookID] = own
	}
	return activity, err
}

// Counts sums up a webhook's deliveries.
type Counts struct {
	// Succeeded and Failed count attempts. The others count deliveries, by their Progress.
	Succeeded, Failed          int64
	Untried, Retrying, Skipped int64
}

// CountDeliveries counts a webhook's deliveries that were created in a period. It reads every one of them.
func (t *Tenant) CountDeliveries(ctx context.Context, webhook string, since, until time.Time) (n Counts, err error) {
	c := t.permit.Store.Reader(ctx)
	period := Selection{Since: since, Until: until}
	scanRange, err := t.deliveryRange(c, webhook, period, storage.Window{})
	if err != nil {
		return n, err
	}
	const sums = `CAST(coalesce(sum(attempts), 0) AS BIGINT),
		CAST(coalesce(sum(CASE
			WHEN attempts > 1 THEN (SELECT count(*) FROM attempts a WHERE a.delivery_id = delivery.id AND a.failure = '')
			WHEN failure = '' THEN attempts END), 0) AS BIGINT),
		count(CASE WHEN state = 'pending' AND round = 0 THEN 1 END),
		count(CASE WHEN state = 'pending' AND round > 0 THEN 1 END),
		count(CASE WHEN state = 'skipped' THEN 1 END)`
	err = scanRange.forEachChunk(ctx, storage.Window{}, func(bounds []condition) (bool, error) {
		var attempts, succeeded, untried, retrying, skipped int64
		rows := withConditions(scanRange.rows(period), bounds).Column("id", "state", "round", "attempts", "failure")
		query := c.Bun.NewSelect().ColumnExpr(sums).TableExpr("(?) AS delivery", rows)
		err := query.Scan(ctx, &attempts, &succeeded, &untried, &retrying, &skipped)
		n.Succeeded += succeeded
		n.Failed += attempts - succeeded
		n.Untried += untried
		n.Retrying += retrying
		n.Skipped += skipped
		return false, err
	})
	return n, err
}
