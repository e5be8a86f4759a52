package delivery

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Backlog is what a webhook has not delivered.
type Backlog struct {
	// Waiting deliveries are pending and Missed ones failed or skipped. Both stop counting at MaxCounted.
	Waiting, Missed int
	// Recovery is the latest one; its ID is 0 if there has been none.
	Recovery Recovery
}

// Missed is never stored. As a filter, it selects the deliveries that a recovery would send again.
const Missed State = "missed"

// MissedSQL is Missed in SQL.
const MissedSQL = "state IN ('failed', 'skipped') AND " + NotSucceeded + " AND NOT test AND NOT erased"

// MaxCounted caps the counts, so that counting takes constant time however large the backlog.
const MaxCounted = 500

// Backlog describes what one of the account's webhooks has not delivered.
func (t *Tenant) Backlog(ctx context.Context, id string) (b Backlog, err error) {
	w, err := webhooks.NewTenant(t.permit).Webhook(ctx, id)
	if err != nil {
		return b, err
	}
	c := t.permit.Store.Reader(ctx)
	if b, err = CountBacklog(c, w.ID); err != nil {
		return b, err
	}
	var latest []Recovery
	err = c.Bun.NewSelect().Model(&latest).Where("webhook_id = ?", w.ID).Order("id DESC").Limit(1).Scan(ctx)
	if len(latest) > 0 {
		b.Recovery = latest[0]
	}
	return b, err
}

// CountBacklog returns a webhook's Waiting and Missed.
func CountBacklog(c storage.Conn, webhook int64) (b Backlog, err error) {
	if b.Waiting, err = countPending(c, webhook, MaxCounted); err != nil {
		return b, err
	}
	const countMissed = "SELECT count(*) FROM (SELECT 1 FROM deliveries WHERE webhook_id = ? AND " + MissedSQL + " LIMIT ?) AS counted"
	err = c.Row(countMissed, webhook, MaxCounted).Scan(&b.Missed)
	return b, err
}

// countPending counts a webhook's pending deliveries, and stops at limit.
func countPending(c storage.Conn, webhook int64, limit int) (count int, err error) {
	const query = "SELECT count(*) FROM (SELECT 1 FROM deliveries WHERE " + pendingOfWebhook + " LIMIT ?) AS counted"
	err = c.Row(query, webhook, limit).Scan(&count)
	return count, err
}

// Wait explains why a delivery has not been sent yet. The zero value means that nothing holds it.
type Wait struct {
	Hold webhooks.Hold
	// Behind is the id of the older delivery that an ordered webhook must finish first.
	Behind string
}

// Overdue reports whether the delivery is due and waits in its webhook's lane.
func (d Delivery) Overdue(now storage.Time) bool { return d.Route == routeLane && d.DueAt <= now }

func waitOf(c storage.Conn, d Delivery, w webhooks.Webhook) (Wait, error) {
	if !d.Overdue(c.Store.Now()) {
		return Wait{}, nil
	}
	if hold := w.Hold(); hold != webhooks.HoldOrder {
		return Wait{Hold: hold}, nil
	}
	head, found, err := findHead(c, w.ID)
	if !found { // a recovery is still queueing older ones
		return Wait{Hold: webhooks.HoldOrder}, err
	}
	if head.ID != d.ID {
		return Wait{Hold: webhooks.HoldOrder, Behind: head.UID()}, nil
	}
	w.Ordered = false // the delivery is the oldest, so report the next hold
	return Wait{Hold: w.Hold()}, err
}
