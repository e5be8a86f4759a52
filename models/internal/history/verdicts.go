package history

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Fate is what became of an event at one webhook.
type Fate struct {
	// Webhook is the webhook now, and Then how it stood when the event came, with the URL that its Delivery went to.
	Webhook webhooks.Webhook
	Then    webhooks.WebhookRevision
	Type    string
	Verdict webhooks.Verdict
	// Unmet is the condition that has failed, for FilteredOut.
	Unmet string
	// Delivery is set for Matched.
	Delivery *delivery.Delivery
}

// Fates explains an event for each webhook that the account had then or has now.
func (t *Tenant) Fates(ctx context.Context, event delivery.Event) ([]Fate, error) {
	c := t.permit.Store.Reader(ctx)
	all, err := webhooks.Scan(c, t.permit.Select(c, (*webhooks.Webhook)(nil)))
	if err != nil {
		return nil, err
	}
	deliveries, err := t.DeliveriesOf(ctx, event)
	if err != nil {
		return nil, err
	}
	revisions, err := revisionsAt(c, event)
	if err != nil {
		return nil, err
	}
	fact, err := delivery.DecodeFact(event.Fact)
	if err != nil {
		return nil, err
	}
	matcher := webhooks.Matcher{Type: event.Type, Data: event.Data, Subject: event.Subject(), Fact: fact}
	var fates []Fate
	for _, w := range all {
		then, existed := revisions[w.ID]
		fate := Fate{Webhook: w, Then: then}
		i := slices.IndexFunc(deliveries, func(d delivery.Delivery) bool { return d.WebhookID == w.ID })
		switch {
		case i >= 0:
			fate.Type = deliveries[i].Type
			fate.Verdict = webhooks.Matched
			fate.Delivery = &deliveries[i]
			fate.Then.URL = deliveries[i].WebhookURL
		case event.Test, then.Deleted, !existed && w.DeletedAt != 0:
			continue // nobody would expect this webhook to get the event
		case !existed:
			fate.Then = webhooks.RevisionOf(w)
			fate.Verdict = webhooks.NotYetCreated
		case event.Erased():
			fate.Verdict = webhooks.Unknown
		default:
			if err := webhooks.ParseFilter(&then); err != nil {
				return nil, err
			}
			fate.Type, fate.Verdict, fate.Unmet, err = matcher.Explain(ctx, event.AccountID, then)
			if err != nil {
				return nil, err
			}
		}
		fates = append(fates, fate)
	}
	return fates, nil
}

// revisionsAt returns how each of the account's webhooks stood when the event came, by its id.
func revisionsAt(c storage.Conn, event delivery.Event) (map[int64]webhooks.WebhookRevision, error) {
	var revisions []webhooks.WebhookRevision
	latest := bun.SafeQuery(`SELECT (SELECT max(id) FROM webhook_revisions r WHERE r.webhook_id = w.id AND r.after_event_id < ?)
		FROM webhooks w WHERE w.account_id = ?`, event.ID, event.AccountID)
	err := c.Bun.NewSelect().Model(&revisions).Where("id IN (?)", latest).Scan(c.Ctx)
	byWebhook := make(map[int64]webhooks.WebhookRevision, len(revisions))
	for _, r := range revisions {
		byWebhook[r.WebhookID] = r
	}
	return byWebhook, err
}
