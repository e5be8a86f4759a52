package delivery

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// DeliveryPrefix starts a delivery's public id.
const DeliveryPrefix = "dlv_"

type State string

const (
	Pending   State = "pending"
	Succeeded State = "succeeded"
	Failed    State = "failed"
	Skipped   State = "skipped"
)

var States = []State{Pending, Succeeded, Failed, Skipped}

// route says which job owns a pending delivery. The numbers are stored, and sql.go repeats them.
type route int

const (
	// routeBatch waits for its first attempt, from a batch job.
	routeBatch route = iota
	// routeLane waits in its webhook's lane, or is in flight from the job that owns the lane.
	routeLane
	// routeLeased is in flight from a lane job that has released the lane. It becomes due again
	// only if that job dies before it records the attempt.
	routeLeased

	// routeNone is for a delivery that is not pending. It shares its number with routeBatch; State tells them apart.
	routeNone = routeBatch
)

// Delivery is the sending of one event to one webhook.
type Delivery struct {
	// ID is also the integer id that vendor formats show.
	ID int64 `bun:",pk,autoincrement"`
	// Nonce is random. With ID it forms the public id, and makes that unguessable.
	Nonce     int64
	AccountID int64
	EventID   int64
	WebhookID int64
	// Type is the event's type in the webhook's format.
	Type     string
	Test     bool
	State    State
	Route    route
	Attempts int
	// Round counts the attempts since the delivery was created or last resent.
	Round      int
	DueAt      storage.Time
	LastStatus int
	Failure    outbound.Failure
	// Reason is the last error, or why the delivery was skipped.
	Reason    string
	CreatedAt storage.Time
	UpdatedAt storage.Time
	// Erased means that its event's data is gone, so it cannot be sent again.
	Erased bool
	// Resent means that a resend or a recovery has requested the next attempt.
	Resent bool
	// RequestedBy is who has asked for the next attempt, if it is a resend or a test, or who has cancelled the delivery.
	// Recovered means that they started a recovery.
	RequestedBy string
	Recovered   bool
	// Cancelled means that it is skipped, and that only an admin can resend it.
	Cancelled bool
	// OperationIDs lists the operations that have changed it: see OperationMark.
	OperationIDs string `bun:"operation_ids"`

	EventNonce int64  `bun:",scanonly"`
	WebhookUID string `bun:",scanonly"`
	// WebhookURL is where the last attempt went. With no attempt yet, it is the URL that the first would use.
	WebhookURL  string `bun:",scanonly"`
	AccountKey  string `bun:",scanonly"`
	AccountName string `bun:",scanonly"`
	// About is a short description of the event. It is set only in lists.
	About string `bun:"-"`
	// AttemptsCounted is the number of its attempts that match the filter, in a list filtered by attempts.
	AttemptsCounted int `bun:"-"`
}

func (d Delivery) ref() ids.Ref { return ids.Ref{Row: d.ID, Nonce: d.Nonce} }

// UID is the delivery's public id.
func (d Delivery) UID() string { return d.ref().Text(DeliveryPrefix) }

// EventUID is the public id of the delivery's event.
func (d Delivery) EventUID() string { return Event{ID: d.EventID, Nonce: d.EventNonce}.UID() }

// NextAttemptAt is when the delivery is due. It is 0 when none is planned or one is under way.
func (d Delivery) NextAttemptAt() storage.Time {
	if d.Route == routeLeased {
		return 0
	}
	return d.DueAt
}

// WithNames adds the public ids and the URL to a query. Subqueries, unlike joins, run only for the returned rows.
func WithNames(query *bun.SelectQuery) *bun.SelectQuery {
	return query.ColumnExpr(`?TableColumns,
		(SELECT nonce FROM events WHERE events.id = delivery.event_id) AS event_nonce,
		(SELECT uid FROM webhooks WHERE webhooks.id = delivery.webhook_id) AS webhook_uid,
		coalesce(
			(SELECT url FROM attempts WHERE attempts.delivery_id = delivery.id AND attempts.number = delivery.attempts),
			(SELECT url FROM webhook_revisions r WHERE delivery.state = 'skipped' AND r.webhook_id = delivery.webhook_id
				AND r.after_event_id < delivery.event_id ORDER BY r.id DESC LIMIT 1),
			(SELECT url FROM webhooks WHERE webhooks.id = delivery.webhook_id)) AS webhook_url`)
}

// Find returns one of the account's deliveries, unmasked and without its attempts.
func Find(c storage.Conn, permit accounts.Permit, id string) (d Delivery, err error) {
	err = WhereRef(WithNames(permit.Select(c, (*Delivery)(nil))), DeliveryPrefix, id).Scan(c.Ctx, &d)
	return d, storage.OrNotFound(err, "delivery", id)
}

// DeliveryDetail is a delivery with its event, webhook and attempts.
type DeliveryDetail struct {
	Delivery
	Event   Event
	Webhook webhooks.Webhook
	// History holds the latest attempts, oldest first.
	History []Attempt
	Wait    Wait
}

// Delivery returns one of the account's deliveries.
func (t *Tenant) Delivery(ctx context.Context, id string) (detail DeliveryDetail, err error) {
	c := t.permit.Store.Reader(ctx)
	if detail.Delivery, err = Find(c, t.permit, id); err != nil {
		return detail, err
	}
	if detail.Event, err = t.Event(ctx, detail.EventUID()); err != nil {
		return detail, err
	}
	if detail.Webhook, err = webhooks.FindOne(c, t.permit.Select(c, (*webhooks.Webhook)(nil)), detail.WebhookUID); err != nil {
		return detail, err
	}
	if detail.History, err = loadAttempts(c, detail.Delivery, detail.Event); err != nil {
		return detail, err
	}
	detail.Wait, err = waitOf(c, detail.Delivery, detail.Webhook)
	return detail, err
}

// Latest returns the last attempt, or the zero value before the first.
func (d DeliveryDetail) Latest() Attempt {
	if len(d.History) == 0 {
		return Attempt{}
	}
	return d.History[len(d.History)-1]
}

// CursorAt returns the cursor of the page that starts with this delivery.
func (d Delivery) CursorAt() string { return storage.CursorAt(d.ID + 1) }
