package delivery

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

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
	// TracedDueAt is when the delivery became due. It is loaded only if the event has a trace.
	TracedDueAt storage.Time

	// These are as read with the delivery, in a query that began at loadedAt.
	webhookVersion int64
	paused         bool
	loadedAt       time.Time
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
	query := `SELECT d.id, d.nonce, d.account_id, d.event_id, d.webhook_id, d.test, d.attempts, d.round, d.resent, d.recovered, d.requested_by,
			e.nonce, e.type, e.alias, e.cert_id, e.entity_id, e.occurred_at, e.created_at, e.size, e.domains, e.fact,
			e.traceparent, CASE WHEN e.traceparent = '' THEN 0 ELSE d.due_at END,
			CASE WHEN e.size <= ? THEN e.data END, webhook.stamp, ` + webhooks.PausedSQL + `, a.key, a.number
		FROM deliveries d
		JOIN events e ON e.id = d.event_id
		JOIN webhooks webhook ON webhook.id = d.webhook_id
		JOIN accounts a ON a.id = d.account_id
		WHERE d.id` + inList + " AND " + PendingNoIndex + " AND " + where
	loadedAt := time.Now()
	loaded, err := storage.Collect(c, outgoingFields, query, append([]any{SmallEvent, int64(s.core.Now()), list}, args...)...)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(loaded, func(a, b Outgoing) int { return cmp.Compare(a.Delivery.ID, b.Delivery.ID) }) // ORDER BY would copy the data once more
	var formats webhooks.FormatLoader
	for i := range loaded {
		o := &loaded[i]
		o.loadedAt = loadedAt
		o.Event.ID = o.Delivery.EventID
		o.Delivery.EventNonce = o.Event.Nonce
		o.Delivery.State = Pending
		if o.Webhook, err = webhooks.AtVersion(c, o.Delivery.WebhookID, o.webhookVersion, o.paused); err != nil {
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
		&d.ID, &d.Nonce, &d.AccountID, &d.EventID, &d.WebhookID, &d.Test, &d.Attempts, &d.Round, &d.Resent, &d.Recovered, &d.RequestedBy,
		&e.Nonce, &e.Type, &e.Alias, (*string)(&e.CertID), &e.EntityID,
		(*int64)(&e.OccurredAt), (*int64)(&e.CreatedAt), &e.Size, &e.Domains, &e.Fact,
		(*string)(&e.Traceparent), (*int64)(&o.TracedDueAt),
		&e.Data, &o.webhookVersion, &o.paused, &o.Account.Key, &o.Account.Number,
	}
}

// loadedFor is how long a loaded delivery may be sent without being read again. A write that stops
// requests returns only this long after its commit, so that no node starts one afterwards.
const loadedFor = 200 * time.Millisecond

// AwaitSenders is for a write that pauses or cancels deliveries.
func AwaitSenders(tx *storage.Tx) { tx.DelayReturn(loadedFor) }

// ErrWithheld means that a delivery was paused or cancelled after it was loaded. Pass it to Postpone, without a cause.
var ErrWithheld = errors.New("the delivery may no longer be sent")

// CheckStillSendable reads the delivery again if it was loaded too long ago, as when its body or its token took long.
// It may return ErrWithheld.
func (s *Store) CheckStillSendable(ctx context.Context, o Outgoing) error {
	if o.Delivery.Test || time.Since(o.loadedAt) < loadedFor {
		return nil
	}
	const query = `SELECT count(*) FROM deliveries d JOIN webhooks webhook ON webhook.id = d.webhook_id
		WHERE d.id = ? AND ` + PendingNoIndex + " AND NOT " + webhooks.PausedSQL
	var sendable int
	if err := s.core.Reader(ctx).Row(query, o.Delivery.ID, int64(s.core.Now())).Scan(&sendable); err != nil {
		return err
	}
	if sendable == 0 {
		return ErrWithheld
	}
	return nil
}

// Sendable reports whether the webhook accepts the delivery at all. A disabled webhook accepts only tests.
func (o Outgoing) Sendable() bool {
	exists := o.Webhook.ID != 0 && o.Webhook.DeletedAt == 0
	return o.Webhook.Active() || o.Delivery.Test && exists
}

// Size is the size of the event, or of the largest body that the webhook's template can render from it.
func (o Outgoing) Size() int { return webhooks.MemoryFor(o.Webhook, o.Event.Size) }
