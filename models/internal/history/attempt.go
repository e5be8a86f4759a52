package history

import (
	"context"
	"math"
	"slices"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// AttemptFilter chooses the attempts of a webhook, of an event, or of both.
type AttemptFilter struct {
	Selection
	WebhookID, EventID string
	// Format is the current format of the attempt's webhook.
	Format string
	Kind   AttemptKind
	// DeliveryID and Number choose one attempt, together with EventID.
	DeliveryID string
	Number     int
	// StatusClass is 200 for 2xx, and so on. 0 selects attempts without a response.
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

// AttemptsIn lists attempts by time. Without an EventID it finds only attempts in a format with AttemptsByTime.
func (t *Tenant) AttemptsIn(ctx context.Context, f AttemptFilter, window storage.Window) (rows storage.Rows[ListedAttempt], err error) {
	c := t.permit.Store.Reader(ctx)
	found, err := t.findAttempts(c, f, window)
	if err != nil {
		return rows, err
	}
	deliveryIDs := mapSlice(found.Items, func(a delivery.Attempt) int64 { return a.DeliveryID })
	deliveries, err := loadByID(c, delivery.WithNames(c.Bun.NewSelect().Model((*delivery.Delivery)(nil))), deliveryIDs, deliveryID)
	if err != nil {
		return rows, err
	}
	rows.More = found.More
	for _, a := range found.Items {
		rows.Items = append(rows.Items, ListedAttempt{Sent{Delivery: deliveries[a.DeliveryID]}, a})
	}
	return withEvents(c, rows, f.WithData, func(listed *ListedAttempt) *Sent { return &listed.Sent })
}

// findAttempts uses CROSS JOIN to make SQLite join the tables in the order given.
func (t *Tenant) findAttempts(c storage.Conn, f AttemptFilter, window storage.Window) (rows storage.Rows[delivery.Attempt], err error) {
	const columns = `attempt.delivery_id, attempt.number, attempt.started_at, attempt.failure, attempt.resent,
		duration_us, status_code, error, url, attempt.format, response_body`
	if f.EventID != "" {
		named, err := t.idConditions(c, DeliveryFilter{EventID: f.EventID, WebhookID: f.WebhookID})
		if err != nil {
			return rows, err
		}
		query := c.Bun.NewSelect().ColumnExpr(columns).TableExpr("deliveries AS delivery CROSS JOIN attempts AS attempt")
		withConditions(query, slices.Concat(named, f.conditions(), periodConditions("started_at", f.Since, f.Until)))
		return storage.ScanWindow[delivery.Attempt](c.Ctx, query, window, "started_at", "delivery_id")
	}
	webhook, err := t.webhookRow(c, f.WebhookID)
	if err != nil {
		return rows, err
	}
	index := c.Bun.NewSelect().TableExpr("attempt_times AS timed").Where("timed.webhook_id = ?", webhook)
	scanRange := indexRange{index, "timed.started_at", int64(storage.TimeOf(f.Since)), math.MaxInt64}
	if !f.Until.IsZero() {
		scanRange.high = int64(storage.TimeOf(f.Until)) - 1
	}
	query := index.Clone().ColumnExpr(columns).Join("CROSS JOIN attempts AS attempt CROSS JOIN deliveries AS delivery").
		Where("attempt.delivery_id = timed.delivery_id AND attempt.number = timed.number")
	return fillWindow[delivery.Attempt](c.Ctx, scanRange, withConditions(query, f.conditions()), window, "timed.delivery_id")
}

// conditions returns the join of "attempt" and "delivery", and every filter except the event, the webhook and the period.
func (f AttemptFilter) conditions() []condition {
	conditions := append(f.deliveryConditions(), condition{"attempt.delivery_id = delivery.id", nil})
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
