package models

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/history"
)

// Every read that can return a credential is listed here, and a test fails on one that is not. Each is the
// method of that name in a package of the store, masked for a caller who may only read: see mask.go.

func (t *Tenant) Webhook(ctx context.Context, id string) (Webhook, error) {
	return mask(t.webhooksTenant.Webhook(ctx, id)).forTenant(ctx, t)
}

func (t *Tenant) WebhookNamed(ctx context.Context, name string) (Webhook, error) {
	return mask(t.webhooksTenant.WebhookNamed(ctx, name)).forTenant(ctx, t)
}

func (t *Tenant) AllWebhooks(ctx context.Context) ([]Webhook, error) {
	return mask(t.webhooksTenant.AllWebhooks(ctx)).forTenant(ctx, t)
}

func (t *Tenant) Webhooks(ctx context.Context, request PageRequest) (Page[Webhook], error) {
	return mask(t.webhooksTenant.Webhooks(ctx, request)).forTenant(ctx, t)
}

func (t *Tenant) Event(ctx context.Context, id string) (Event, error) {
	return mask(t.deliveryTenant.Event(ctx, id)).forTenant(ctx, t)
}

func (t *Tenant) Delivery(ctx context.Context, id string) (DeliveryDetail, error) {
	return mask(t.deliveryTenant.Delivery(ctx, id)).forTenant(ctx, t)
}

func (t *Tenant) DescribedEvent(ctx context.Context, id string) (Event, error) {
	return mask(t.historyTenant.DescribedEvent(ctx, id)).forTenant(ctx, t)
}

func (t *Tenant) Events(ctx context.Context, request PageRequest) (Page[Event], error) {
	return mask(t.historyTenant.Events(ctx, request)).forTenant(ctx, t)
}

func (t *Tenant) EventsWithData(ctx context.Context, request PageRequest) (Page[Event], error) {
	return mask(t.historyTenant.EventsWithData(ctx, request)).forTenant(ctx, t)
}

func (t *Tenant) FindEvents(ctx context.Context, filter EventFilter, request PageRequest) (Page[Event], error) {
	return mask(t.historyTenant.FindEvents(ctx, filter, request)).forTenant(ctx, t)
}

func (t *Tenant) FindEventsWithData(ctx context.Context, filter EventFilter, request PageRequest) (Page[Event], error) {
	return mask(t.historyTenant.FindEventsWithData(ctx, filter, request)).forTenant(ctx, t)
}

func (t *Tenant) CertificateEvents(ctx context.Context, c Certificate, request PageRequest) (Page[Event], error) {
	return mask(t.historyTenant.CertificateEvents(ctx, c, request)).forTenant(ctx, t)
}

func (t *Tenant) EventsIn(ctx context.Context, s Selection, window Window) (Rows[Event], error) {
	return mask(t.historyTenant.EventsIn(ctx, s, window)).forTenant(ctx, t)
}

func (t *Tenant) MatchResults(ctx context.Context, event Event) ([]MatchResult, error) {
	return mask(t.historyTenant.MatchResults(ctx, event)).forTenant(ctx, t)
}

func (t *Tenant) Deliveries(ctx context.Context, filter DeliveryFilter, request PageRequest) (Page[Delivery], error) {
	return mask(t.historyTenant.Deliveries(ctx, filter, request)).forTenant(ctx, t)
}

func (t *Tenant) DeliveriesStep(ctx context.Context, filter DeliveryFilter, request PageRequest) (Page[Delivery], error) {
	return mask(t.historyTenant.DeliveriesStep(ctx, filter, request)).forTenant(ctx, t)
}

func (t *Tenant) ExportStep(ctx context.Context, filter DeliveryFilter, cursor string) (Page[Delivery], error) {
	return mask(t.historyTenant.ExportStep(ctx, filter, cursor)).forTenant(ctx, t)
}

func (t *Tenant) Payload(ctx context.Context, d Delivery) (Event, error) {
	return mask(t.historyTenant.Payload(ctx, d)).forTenant(ctx, t)
}

func (t *Tenant) Payloads(ctx context.Context, deliveries []Delivery) ([]Event, error) {
	return mask(t.historyTenant.Payloads(ctx, deliveries)).forTenant(ctx, t)
}

func (t *Tenant) PlanOperation(ctx context.Context, in OperationInput) (OperationPlan, error) {
	return mask(t.operationsTenant.PlanOperation(ctx, in)).forTenant(ctx, t)
}

func (t *Tenant) DeliveriesOf(ctx context.Context, event Event) ([]Delivery, error) {
	return mask(t.historyTenant.DeliveriesOf(ctx, event)).forTenant(ctx, t)
}

func (t *Tenant) DeliveriesIn(ctx context.Context, webhook string, wanted []history.Progress, s Selection, window Window) (Rows[Sent], error) {
	return mask(t.historyTenant.DeliveriesIn(ctx, webhook, wanted, s, window)).forTenant(ctx, t)
}

func (t *Tenant) AttemptsIn(ctx context.Context, filter AttemptFilter, window Window) (Rows[ListedAttempt], error) {
	return mask(t.historyTenant.AttemptsIn(ctx, filter, window)).forTenant(ctx, t)
}

func (t *Tenant) Search(ctx context.Context, filter EventFilter, cursor string) (Results, error) {
	return mask(t.historyTenant.Search(ctx, filter, cursor)).forTenant(ctx, t)
}

func (t *Tenant) Inbox(ctx context.Context, id string) (Inbox, []InboxRequest, error) {
	inbox, requests, err := t.webhooksTenant.Inbox(ctx, id)
	requests, err = mask(requests, err).forTenant(ctx, t)
	return inbox, requests, err
}

// These have value receivers, because the released method set of Store includes them.

func (s Store) Search(ctx context.Context, caller Caller, typed string) (Results, error) {
	return mask(s.historyStore.Search(ctx, caller, typed)).forCaller(ctx, s.core, caller)
}

func (s Store) SearchAll(ctx context.Context, caller Caller, filter EventFilter, cursor string) (Results, error) {
	return mask(s.historyStore.SearchAll(ctx, caller, filter, cursor)).forCaller(ctx, s.core, caller)
}

func (s Store) FailingIn(ctx context.Context, caller Caller, state string, request PageRequest) (Failing, error) {
	return mask(s.historyStore.FailingIn(ctx, caller, state, request)).forCaller(ctx, s.core, caller)
}

func (s Store) Failing(ctx context.Context, caller Caller, request PageRequest) (Failing, error) {
	return mask(s.historyStore.Failing(ctx, caller, request)).forCaller(ctx, s.core, caller)
}

func (s Store) Troubled(ctx context.Context, caller Caller) ([]FoundWebhook, error) {
	return mask(s.historyStore.Troubled(ctx, caller)).forCaller(ctx, s.core, caller)
}
