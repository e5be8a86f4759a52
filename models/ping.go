package models

import (
	"context"
	"strings"
	"time"
)

// Test sends a ping to the webhook, or a sample of an event type, and waits for the attempt. It
// ignores types and scope, works while the webhook is disabled, and never counts towards its health.
func (t *Tenant) Test(ctx context.Context, id, sampleType string) (DeliveryDetail, error) {
	if err := t.Caller.Need(Manage); err != nil {
		return DeliveryDetail{}, err
	}
	w, err := t.Webhook(ctx, id)
	if err != nil {
		return DeliveryDetail{}, err
	}
	sample := w.Wire().Ping(w.UID)
	if sampleType = strings.TrimSpace(sampleType); sampleType != "" && sampleType != sample.Type {
		entry, err := t.store.EventType(ctx, t.Caller, sampleType)
		if Is(err, NotFound) {
			err = InvalidField("event_type", "the catalogue has no type %.130q", sampleType)
		}
		if err != nil {
			return DeliveryDetail{}, err
		}
		sample = entry.Sample(w.Wire())
	}
	var d Delivery
	err = t.changeWebhook(ctx, id, func(tx *txn, w Webhook) error {
		e := Event{AccountID: w.AccountID, Type: sample.Type, Data: sample.Data, EntityID: sample.EntityID, Test: true, DeliveryCount: 1}
		subject := e.Subject().Complete(e.Data)
		e.CertID, e.Domains = subject.CertID, strings.Join(subject.Domains, " ")
		if err := tx.insertEvent(&e, nil, idempotency{}); err != nil {
			return err
		}
		d = Delivery{EventID: e.ID, Type: e.Type, Test: true, State: Pending, DueAt: tx.now}
		if err := tx.insertDelivery(&w, &d); err != nil {
			return err
		}
		return tx.later(DeliverTask{IDs: []int64{d.ID}, Test: true})
	})
	if err != nil {
		return DeliveryDetail{}, err
	}
	return t.await(ctx, d, w.Timeout()+10*time.Second)
}

// await watches the row, because the job may run on another node.
func (t *Tenant) await(ctx context.Context, d Delivery, limit time.Duration) (DeliveryDetail, error) {
	deadline := time.After(limit)
	for pause := 5 * time.Millisecond; ; pause = min(pause*5/4, 100*time.Millisecond) {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return DeliveryDetail{}, ctx.Err()
		case <-deadline:
			return DeliveryDetail{}, Errorf(Unavailable, "the test is still waiting its turn; its result will appear as delivery %s", d.UID())
		}
		current, err := t.delivery(t.store.reader(ctx), d.UID())
		if err != nil {
			return DeliveryDetail{}, err
		}
		if current.State != Pending {
			return t.Delivery(ctx, d.UID())
		}
	}
}
