package models

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
)

// Verdict says whether a webhook takes an event, and if not, why.
type Verdict string

// The verdicts.
const (
	Matched       Verdict = "matched"
	NoWord        Verdict = "no_word" // the format has no name for the reported fact
	NotSubscribed Verdict = "not_subscribed"
	OutOfScope    Verdict = "out_of_scope"
	NotYetCreated Verdict = "not_yet_created"
)

// WebhookRevision is how a webhook chose its events at one time.
type WebhookRevision struct {
	ID           int64 `bun:",pk,autoincrement"`
	WebhookID    int64
	AfterEventID int64
	URL          string
	Format       string
	EventTypes   []string
	Scope        scope.Scope
	Deleted      bool
}

func (w Webhook) revision() WebhookRevision {
	return WebhookRevision{WebhookID: w.ID, URL: w.URL, Format: w.Format, EventTypes: w.EventTypes, Scope: w.Scope, Deleted: w.DeletedAt != 0}
}

// judge decides on an event, and returns the type's name in the webhook's format. Publishing and
// the later explanation both ask here, so they cannot disagree.
func (r WebhookRevision) judge(eventType string, subject scope.Subject, fact *formats.Fact) (string, Verdict) {
	if fact != nil {
		translated, ok := wire(r.Format).Translate(*fact)
		if !ok {
			return eventType, NoWord
		}
		eventType = translated.Type
	}
	switch {
	case !scope.Subscribed(r.EventTypes, eventType):
		return eventType, NotSubscribed
	case !r.Scope.Matches(subject):
		return eventType, OutOfScope
	}
	return eventType, Matched
}

// revise records a change in how the webhook chooses its events. The change is placed by event id
// and not by time, which nodes may disagree on.
func (tx *txn) revise(old, w Webhook) error {
	if old.URL == w.URL && old.Format == w.Format && old.Scope == w.Scope && old.DeletedAt == w.DeletedAt && slices.Equal(old.EventTypes, w.EventTypes) {
		return nil
	}
	r := w.revision()
	if err := tx.row("SELECT coalesce(max(id), 0) FROM events WHERE account_id = ?", w.AccountID).Scan(&r.AfterEventID); err != nil {
		return err
	}
	return tx.insert(&r)
}

// Fate is what became of an event at one webhook.
type Fate struct {
	// Webhook is the webhook now, and Then how it stood when the event came.
	Webhook Webhook
	Then    WebhookRevision
	Type    string
	Verdict Verdict
	// Delivery is set for Matched.
	Delivery *Delivery
}

// Fates explains an event for each webhook that the account had then or has now.
func (t *Tenant) Fates(ctx context.Context, event Event) ([]Fate, error) {
	c := t.store.reader(ctx)
	webhooks, err := c.scanWebhooks(t.from(c, (*Webhook)(nil)))
	if err != nil {
		return nil, err
	}
	ofEvent, err := t.indexedFilter(c, DeliveryFilter{EventID: event.UID()})
	if err != nil {
		return nil, err
	}
	var deliveries []Delivery
	if err := withNames(ofEvent).Scan(ctx, &deliveries); err != nil {
		return nil, err
	}
	revisions, err := c.revisionsAt(event)
	if err != nil {
		return nil, err
	}
	fact, err := decodeFact(event.Fact)
	if err != nil {
		return nil, err
	}
	var fates []Fate
	for _, w := range webhooks {
		then, existed := revisions[w.ID]
		fate := Fate{Webhook: w, Then: then}
		switch i := slices.IndexFunc(deliveries, func(d Delivery) bool { return d.WebhookID == w.ID }); {
		case i >= 0:
			fate.Type, fate.Verdict, fate.Delivery = deliveries[i].Type, Matched, &deliveries[i]
		case event.Test, then.Deleted, !existed && w.DeletedAt != 0:
			continue
		case !existed:
			fate.Then, fate.Verdict = w.revision(), NotYetCreated
		default:
			fate.Type, fate.Verdict = then.judge(event.Type, event.Subject(), fact)
		}
		fates = append(fates, fate)
	}
	return fates, nil
}

func (c conn) revisionsAt(event Event) (map[int64]WebhookRevision, error) {
	var revisions []WebhookRevision
	latest := bun.SafeQuery(`SELECT (SELECT max(id) FROM webhook_revisions r WHERE r.webhook_id = w.id AND r.after_event_id < ?)
		FROM webhooks w WHERE w.account_id = ?`, event.ID, event.AccountID)
	err := c.bun.NewSelect().Model(&revisions).Where("id IN (?)", latest).Scan(c.ctx)
	byWebhook := make(map[int64]WebhookRevision, len(revisions))
	for _, r := range revisions {
		byWebhook[r.WebhookID] = r
	}
	return byWebhook, err
}
