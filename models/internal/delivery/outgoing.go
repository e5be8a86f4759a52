package delivery

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// SmallEvent is the size up to which an event's data is loaded with its delivery. Larger data is
// loaded by Compose, so that a sender can limit how much of it is in memory.
const SmallEvent = 16 << 10

// Outgoing is a delivery that is due, with its webhook as it is now. The delivery, event and account have
// only the fields that sending needs, which outgoingFields lists; Route and DueAt are not among them.
type Outgoing struct {
	Delivery Delivery
	Event    Event
	Webhook  *webhooks.Webhook
	Account  accounts.Account

	webhookVersion int64 // as read with the delivery
}

// LoadBatch returns those of the deliveries that still wait for their batch job.
func (s *Store) LoadBatch(ctx context.Context, deliveries []int64) ([]Outgoing, error) {
	return s.loadOutgoing(ctx, deliveries, "route = "+sqlBatch)
}

// LoadLane returns those of the deliveries that are in their webhook's lane and due.
func (s *Store) LoadLane(ctx context.Context, deliveries []int64) ([]Outgoing, error) {
	return s.loadOutgoing(ctx, deliveries, inLaneNoIndex+" AND due_at <= ?", int64(s.core.Now()))
}

func (s *Store) loadOutgoing(ctx context.Context, deliveries []int64, where string, args ...any) ([]Outgoing, error) {
	if len(deliveries) == 0 {
		return nil, nil
	}
	c := s.core.Reader(ctx)
	inList, list := s.core.DB.InList(deliveries)
	query := `SELECT d.id, d.nonce, d.account_id, d.event_id, d.webhook_id, d.test, d.attempts, d.round, d.resent,
			e.nonce, e.type, e.cert_id, e.entity_id, e.occurred_at, e.created_at, e.size, e.domains, e.fact,
			CASE WHEN e.size <= ? THEN e.data END, w.stamp, a.key, a.number
		FROM deliveries d
		JOIN events e ON e.id = d.event_id
		JOIN webhooks w ON w.id = d.webhook_id
		JOIN accounts a ON a.id = d.account_id
		WHERE d.id` + inList + " AND " + PendingNoIndex + " AND " + where + " ORDER BY d.id"
	loaded, err := storage.Collect(c, outgoingFields, query, append([]any{SmallEvent, list}, args...)...)
	if err != nil {
		return nil, err
	}
	var formats webhooks.FormatLoader
	for i := range loaded {
		o := &loaded[i]
		o.Event.ID = o.Delivery.EventID
		o.Delivery.EventNonce = o.Event.Nonce
		o.Delivery.State = Pending
		if o.Webhook, err = webhooks.AtVersion(c, o.Delivery.WebhookID, o.webhookVersion); err != nil {
			return nil, err
		}
		if o.Webhook, err = formats.Load(c, o.Webhook); err != nil {
			return nil, err
		}
	}
	return loaded, nil
}

func outgoingFields(o *Outgoing) []any {
	d := &o.Delivery
	e := &o.Event
	return []any{
		&d.ID, &d.Nonce, &d.AccountID, &d.EventID, &d.WebhookID, &d.Test, &d.Attempts, &d.Round, &d.Resent,
		&e.Nonce, &e.Type, (*string)(&e.CertID), &e.EntityID,
		(*int64)(&e.OccurredAt), (*int64)(&e.CreatedAt), &e.Size, &e.Domains, &e.Fact,
		&e.Data, &o.webhookVersion, &o.Account.Key, &o.Account.Number,
	}
}

// Sendable reports whether the webhook accepts the delivery at all. A disabled webhook accepts only tests.
func (o Outgoing) Sendable() bool {
	exists := o.Webhook.ID != 0 && o.Webhook.DeletedAt == 0
	return o.Webhook.Active() || o.Delivery.Test && exists
}

// Size is the size of the event, or of the largest body that the webhook's template can render from it.
func (o Outgoing) Size() int { return webhooks.MemoryFor(o.Webhook, o.Event.Size) }
