package history

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// MatchResult says whether an event was delivered to one webhook, and if not, why.
type MatchResult struct {
	// Webhook is the webhook's current state. Then is its revision when the event was published, with the URL that its
	// Delivery was sent to.
	Webhook webhooks.Webhook
	Then    webhooks.WebhookRevision
	Type    string
	Verdict webhooks.Verdict
	// Unmet is the filter condition that failed, if Verdict is FilteredOut.
	Unmet string
	// Delivery is set for Matched.
	Delivery *delivery.Delivery
}

// MatchResults returns the event's MatchResult at each webhook that the account had when it was published, or has now.
func (t *Tenant) MatchResults(ctx context.Context, event delivery.Event) ([]MatchResult, error) {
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
	var results []MatchResult
	for _, w := range all {
		then, existed := revisions[w.ID]
		result := MatchResult{Webhook: w, Then: then}
		i := slices.IndexFunc(deliveries, func(d delivery.Delivery) bool { return d.WebhookID == w.ID })
		switch {
		case i >= 0:
			result.Type = deliveries[i].Type
			result.Verdict = webhooks.Matched
			result.Delivery = &deliveries[i]
			result.Then.URL = deliveries[i].WebhookURL
		case event.Test, then.Deleted, !existed && w.DeletedAt != 0:
			continue // nobody would expect this webhook to get the event
		case !existed:
			result.Then = webhooks.RevisionOf(w)
			result.Verdict = webhooks.NotYetCreated
		case event.Erased():
			result.Verdict = webhooks.Unknown
		default:
			if err := webhooks.ParseFilter(&then); err != nil {
				return nil, err
			}
			result.Type, result.Verdict, result.Unmet, err = matcher.Explain(ctx, event.AccountID, then)
			if err != nil {
				return nil, err
			}
		}
		results = append(results, result)
	}
	return results, nil
}

// revisionsAt returns the revision of each of the account's webhooks when the event was published, by webhook id.
func revisionsAt(c storage.Conn, event delivery.Event) (map[int64]webhooks.WebhookRevision, error) {
	var revisions []webhooks.WebhookRevision
	latest := bun.SafeQuery(`SELECT (SELECT max(id) FROM webhook_revisions r WHERE r.webhook_id = w.id AND r.after_event_id < ?)
		FROM webhooks w WHERE w.account_id = ?`, event.ID, event.AccountID)
	err := c.Bun.NewSelect().Model(&revisions).Where("id IN (?)", latest).Scan(c.Ctx)
	return mapByID(revisions, func(r webhooks.WebhookRevision) int64 { return r.WebhookID }), err
}
