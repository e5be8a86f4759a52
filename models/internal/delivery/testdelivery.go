package delivery

import (
	"context"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

const (
	// testQueueTimeout is how long a test may wait in the queue, in addition to the webhook's timeout.
	testQueueTimeout = 10 * time.Second
	// The interval for polling a test's result grows by a quarter each time, within these bounds.
	minTestPoll = 5 * time.Millisecond
	maxTestPoll = 100 * time.Millisecond
)

// Test sends a ping to the webhook, or a sample of an event type, and waits for the attempt. It ignores
// types, scope, channels and filter, works while the webhook is disabled, and never counts towards its health.
func (t *Tenant) Test(ctx context.Context, id, sampleType string) (DeliveryDetail, error) {
	queued, err := t.QueueTest(ctx, id, sampleType)
	if err != nil {
		return DeliveryDetail{}, err
	}
	return t.waitForAttempt(ctx, queued.Delivery, queued.Webhook.Timeout()+testQueueTimeout)
}

// QueueTest is Test without the wait. The result has the delivery's ids, its event and its webhook.
func (t *Tenant) QueueTest(ctx context.Context, id, sampleType string) (queued DeliveryDetail, err error) {
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return queued, err
	}
	w, err := webhooks.NewTenant(t.permit).Webhook(ctx, id)
	if err != nil {
		return queued, err
	}
	sample, err := sampleFor(ctx, t.permit.Store, *t.permit.Caller, w, strings.TrimSpace(sampleType))
	if err != nil {
		return queued, err
	}
	err = webhooks.Change(ctx, t.permit, id, func(tx *storage.Tx, w webhooks.Webhook) (err error) {
		queued, err = insertTest(tx, w, sample, t.permit.Caller.Name)
		return err
	})
	return queued, err
}

func insertTest(tx *storage.Tx, w webhooks.Webhook, sample formats.Event, by string) (DeliveryDetail, error) {
	e := Event{
		AccountID:     w.AccountID,
		Type:          sample.Type,
		Data:          sample.Data,
		EntityID:      sample.EntityID,
		Test:          true,
		DeliveryCount: 1,
	}
	subject := e.Subject().Complete(e.Data)
	e.CertID = subject.CertID
	e.Domains = strings.Join(subject.Domains, " ")
	if err := insertEvent(tx, &e, nil, Idempotency{}); err != nil {
		return DeliveryDetail{}, err
	}
	d := Delivery{EventID: e.ID, Type: e.Type, Test: true, State: Pending, DueAt: tx.Now, RequestedBy: by}
	if err := insertDelivery(tx, &w, &d); err != nil {
		return DeliveryDetail{}, err
	}
	return DeliveryDetail{Delivery: d, Event: e, Webhook: w}, tx.EnqueueNow(DeliverTask{IDs: []int64{d.ID}, Test: true})
}

// sampleFor returns the catalogue's sample of a type, or the format's ping for "".
func sampleFor(ctx context.Context, s *storage.Store, caller access.Caller, w webhooks.Webhook, name string) (formats.Event, error) {
	settings, err := settings.Load(s.Reader(ctx))
	if err != nil {
		return formats.Event{}, err
	}
	ping := w.Wire().PingFrom(settings.Product(), w.UID)
	if name == "" || name == ping.Type {
		return ping, nil
	}
	entry, err := catalogue.NewStore(s).EventType(ctx, caller, name)
	if storage.Is(err, storage.NotFound) {
		return ping, storage.InvalidField("event_type", "the catalogue has no type %.130q", name)
	}
	if err != nil {
		return ping, err
	}
	return entry.Sample(w.Wire()), nil
}

// waitForAttempt polls the delivery's row, because the job may run on another node.
func (t *Tenant) waitForAttempt(ctx context.Context, d Delivery, limit time.Duration) (DeliveryDetail, error) {
	deadline := time.After(limit)
	for pause := minTestPoll; ; pause = min(pause+pause/4, maxTestPoll) {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return DeliveryDetail{}, ctx.Err()
		case <-deadline:
			return DeliveryDetail{}, storage.Errorf(storage.Unavailable,
				"the test is still waiting its turn; its result will appear as delivery %s", d.UID())
		}
		current, err := Find(t.permit.Store.Reader(ctx), t.permit, d.UID())
		if err != nil {
			return DeliveryDetail{}, err
		}
		if current.State != Pending {
			return t.Delivery(ctx, d.UID())
		}
	}
}
