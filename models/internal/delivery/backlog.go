package delivery

import (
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
const MissedSQL = "state IN ('failed', 'skipped') AND " + NotSucceeded + " AND NOT test AND NOT erased AND NOT cancelled"

// Cancelled is never stored. As a filter, it selects those of the skipped deliveries that are cancelled.
const Cancelled State = "cancelled"

// MaxCounted caps the counts, so that counting takes constant time however large the backlog.
const MaxCounted = 500

// Recovery is the work of sending a webhook's failed and skipped deliveries again. It describes an operation, or is a
// row of the table recoveries, which only earlier releases add to.
type Recovery struct {
	ID        int64 `bun:",pk,autoincrement"`
	WebhookID int64
	// In the table, the deliveries with ids in (AfterID, LastID] have not been examined yet.
	AfterID int64
	LastID  int64
	// Since and Until limit the deliveries by creation time. Until is 0 for no limit.
	Since storage.Time
	Until storage.Time
	// Total is the number of missed deliveries at the start, and Queued the number queued so far.
	Total      int
	Queued     int
	CreatedAt  storage.Time
	FinishedAt storage.Time

	OperationUID string `bun:"-"`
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

// WaitsForPause reports whether a pause holds the delivery, whether it is due or not.
func (d Delivery) WaitsForPause(w webhooks.Webhook) bool {
	return w.Paused && d.State == Pending && !d.Test
}

func waitOf(c storage.Conn, d Delivery, w webhooks.Webhook) (Wait, error) {
	if d.WaitsForPause(w) {
		return Wait{Hold: webhooks.HoldPaused}, nil
	}
	if !d.Overdue(c.Store.Now()) {
		return Wait{}, nil
	}
	if hold := w.Hold(); hold != webhooks.HoldOrder {
		return Wait{Hold: hold}, nil
	}
	head, found, err := findHead(c, w.ID)
	if !found { // an operation is still queueing older ones
		return Wait{Hold: webhooks.HoldOrder}, err
	}
	if head.ID != d.ID {
		return Wait{Hold: webhooks.HoldOrder, Behind: head.UID()}, nil
	}
	w.Ordered = false // the delivery is the oldest, so report the next hold
	return Wait{Hold: w.Hold()}, err
}

// SettledUpTo returns an id up to which none of the webhook's deliveries is pending, or will be created.
func SettledUpTo(c storage.Conn, webhook int64) (id int64, err error) {
	const query = `SELECT coalesce((SELECT min(id) - 1 FROM deliveries WHERE ` + pendingOfWebhook + `),
		(SELECT max(id) FROM deliveries WHERE webhook_id = ?), 0)`
	err = c.Row(query, webhook, webhook).Scan(&id)
	return id, err
}
