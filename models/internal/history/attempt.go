package history

import (
	"context"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// AttemptFilter chooses the attempts of a webhook, of an event, or of both.
type AttemptFilter struct {
	Selection
	WebhookID, EventID string
	// Format is the one that their webhooks have now.
	Format string
	Kind   AttemptKind
	// DeliveryID and Number choose one attempt, together with EventID.
	DeliveryID string
	Number     int
	// StatusClass is 200 for 2xx, and so on. 0 is for those that got no answer.
	StatusClass *int
}

// ListedAttempt is an attempt, without its request, and what it belongs to.
type ListedAttempt struct {
	Sent
	Attempt delivery.Attempt
}

// Position is the attempt's time, and then its delivery.
func (a ListedAttempt) Position() storage.Position {
	return storage.Position{Major: int64(a.Attempt.StartedAt), Minor: a.ID}
}

// AttemptsIn lists attempts by their time. Without an EventID it has only those in a format with AttemptsByTime.
func (t *Tenant) AttemptsIn(ctx context.Context, f AttemptFilter, window storage.Window) (rows storage.Rows[ListedAttempt], err error) {
	c := t.permit.Store.Reader(ctx)
	query := c.Bun.NewSelect().ColumnExpr(`attempt.delivery_id, attempt.number, attempt.started_at, attempt.failure, attempt.resent,
		duration_us, status_code, error, url, response_body`)
	// CROSS JOIN has SQLite go through the tables in this order. timed is the one that has the rows in theirs.
	timed := "attempt"
	if f.EventID != "" {
		named, err := t.idConditions(c, DeliveryFilter{EventID: f.EventID, WebhookID: f.WebhookID})
		if err != nil {
			return rows, err
		}
		withConditions(query.TableExpr("deliveries AS delivery CROSS JOIN attempts AS attempt"), named)
	} else {
		webhook, err := t.webhookRow(c, f.WebhookID)
		if err != nil {
			return rows, err
		}
		timed = "timed"
		query.TableExpr("attempt_times AS timed CROSS JOIN attempts AS attempt CROSS JOIN deliveries AS delivery").
			Where("timed.webhook_id = ? AND attempt.delivery_id = timed.delivery_id AND attempt.number = timed.number", webhook)
	}
	withConditions(query.Where("attempt.delivery_id = delivery.id"), f.conditions(timed))
	found, err := storage.ScanWindow[delivery.Attempt](ctx, query, window, timed+".started_at", timed+".delivery_id")
	if err != nil {
		return rows, err
	}
	deliveries, err := deliveriesOf(c, found.Items)
	if err != nil {
		return rows, err
	}
	rows.More = found.More
	for _, a := range found.Items {
		rows.Items = append(rows.Items, ListedAttempt{Sent{Delivery: deliveries[a.DeliveryID]}, a})
	}
	return withEvents(c, rows, f.WithData, func(listed *ListedAttempt) *Sent { return &listed.Sent })
}

func (f AttemptFilter) conditions(timed string) []condition {
	conditions := append(f.ofDeliveries(), periodConditions(timed+".started_at", f.Since, f.Until)...)
	if f.Format != "" {
		conditions = append(conditions, condition{"(SELECT format FROM webhooks WHERE webhooks.id = delivery.webhook_id) = ?", []any{f.Format}})
	}
	if f.DeliveryID != "" {
		ref, _ := ids.Parse(delivery.DeliveryPrefix, f.DeliveryID)
		conditions = append(conditions, condition{"delivery.id = ? AND nonce = ? AND attempt.number = ?", []any{ref.Row, ref.Nonce, f.Number}})
	}
	switch f.Kind {
	case SucceededAttempts:
		conditions = append(conditions, condition{"attempt.failure = ''", nil})
	case FailedAttempts:
		conditions = append(conditions, condition{"attempt.failure <> ''", nil})
	}
	if f.StatusClass != nil {
		conditions = append(conditions, condition{"status_code BETWEEN ? AND ?", []any{*f.StatusClass, *f.StatusClass + 99}})
	}
	return conditions
}

func deliveriesOf(c storage.Conn, attempts []delivery.Attempt) (map[int64]delivery.Delivery, error) {
	ids := []int64{0} // IN takes no empty list
	for _, a := range attempts {
		ids = append(ids, a.DeliveryID)
	}
	var found []delivery.Delivery
	err := delivery.WithNames(c.Bun.NewSelect().Model(&found)).Where("id IN (?)", bun.List(ids)).Scan(c.Ctx)
	byID := make(map[int64]delivery.Delivery, len(found))
	for _, d := range found {
		byID[d.ID] = d
	}
	return byID, err
}

// Counts sums up a webhook's deliveries.
type Counts struct {
	// Succeeded and Failed count attempts. The others count deliveries, by their Progress.
	Succeeded, Failed          int64
	Untried, Retrying, Skipped int64
}

// CountDeliveries sums up those that were created in a period. It reads every one of them.
func (t *Tenant) CountDeliveries(ctx context.Context, webhook string, since, until time.Time) (n Counts, err error) {
	c := t.permit.Store.Reader(ctx)
	row, err := t.webhookRow(c, webhook)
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
	var attempts int64
	query := c.Bun.NewSelect().Model((*delivery.Delivery)(nil)).ColumnExpr(sums).Where("webhook_id = ?", row)
	err = inPeriod(c, query, "deliveries", since, until).Scan(ctx, &attempts, &n.Succeeded, &n.Untried, &n.Retrying, &n.Skipped)
	n.Failed = attempts - n.Succeeded
	return n, err
}
