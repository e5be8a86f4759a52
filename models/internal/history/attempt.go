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
	Attempt  delivery.Attempt
	Position storage.Position
}

// AttemptsIn lists attempts. An event's are in the order of their times. A webhook's are in the
// order of their deliveries, because that is what an index has.
func (t *Tenant) AttemptsIn(ctx context.Context, f AttemptFilter, window storage.Window) (rows storage.Rows[ListedAttempt], err error) {
	c := t.permit.Store.Reader(ctx)
	query, err := t.selectAttempts(c, f, window)
	if err != nil {
		return rows, err
	}
	major, minor := "delivery.id", "attempt.number"
	if f.EventID != "" {
		major, minor = "attempt.started_at", "delivery.id"
	}
	found, err := storage.ScanWindow[delivery.Attempt](ctx, query, window, major, minor)
	if err != nil {
		return rows, err
	}
	deliveries, err := deliveriesOf(c, found.Items)
	if err != nil {
		return rows, err
	}
	rows.More = found.More
	for _, a := range found.Items {
		position := storage.Position{Major: a.DeliveryID, Minor: int64(a.Number)}
		if f.EventID != "" {
			position = storage.Position{Major: int64(a.StartedAt), Minor: a.DeliveryID}
		}
		rows.Items = append(rows.Items, ListedAttempt{Sent{Delivery: deliveries[a.DeliveryID]}, a, position})
	}
	return withEvents(c, rows, f.WithData, func(listed *ListedAttempt) *Sent { return &listed.Sent })
}

func (t *Tenant) selectAttempts(c storage.Conn, f AttemptFilter, window storage.Window) (*bun.SelectQuery, error) {
	const columns = "delivery_id, number, started_at, duration_us, status_code, attempt.failure, error, url, attempt.resent, response_body"
	// CROSS JOIN has SQLite start from the deliveries.
	query := c.Bun.NewSelect().ColumnExpr(columns).
		TableExpr("deliveries AS delivery CROSS JOIN attempts AS attempt").Where("attempt.delivery_id = delivery.id")
	if f.EventID != "" {
		named, err := t.idConditions(c, DeliveryFilter{EventID: f.EventID, WebhookID: f.WebhookID})
		if err != nil {
			return nil, err
		}
		withConditions(query, named)
	} else {
		webhook, err := t.webhookRow(c, f.WebhookID)
		if err != nil {
			return nil, err
		}
		_, end, err := idRange(c, "deliveries", time.Time{}, f.Until)
		if err != nil {
			return nil, err
		}
		alongIndexIn(query, window, "webhook_id", webhook).Where("delivery.id < ?", end)
	}
	return withConditions(query, f.conditions()), nil
}

// conditions tests the delivery's own row first where it can, which spares most look-ups among the attempts.
func (f AttemptFilter) conditions() []condition {
	conditions := append(f.ofDeliveries(), periodConditions("delivery.updated_at", f.Since, time.Time{})...)
	conditions = append(conditions, periodConditions("attempt.started_at", f.Since, f.Until)...)
	if f.Format != "" {
		conditions = append(conditions, condition{"(SELECT format FROM webhooks WHERE webhooks.id = webhook_id) = ?", []any{f.Format}})
	}
	if f.DeliveryID != "" {
		ref, _ := ids.Parse(delivery.DeliveryPrefix, f.DeliveryID)
		conditions = append(conditions, condition{"delivery.id = ? AND nonce = ? AND number = ?", []any{ref.Row, ref.Nonce, f.Number}})
	}
	switch f.Kind {
	case SucceededAttempts:
		conditions = append(conditions, condition{"attempt.failure = ''", nil})
	case FailedAttempts:
		conditions = append(conditions, condition{"(delivery.attempts > 1 OR delivery.failure <> '') AND attempt.failure <> ''", nil})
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
