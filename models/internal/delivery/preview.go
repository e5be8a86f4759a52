package delivery

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/placeholder"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// PreviewEvent chooses the event of a preview. With no field, it is a ping.
type PreviewEvent struct {
	EventID   string          `json:"event_id,omitempty" doc:"An event that was published or reported"`
	EventType string          `json:"event_type,omitempty" doc:"Or the catalogue's sample of this type"`
	Data      json.RawMessage `json:"data,omitempty" doc:"With event_type, in place of the sample's"`
}

// Preview is what a webhook would do with an event.
type Preview struct {
	// Then has the settings by which the webhook would select events.
	Then webhooks.WebhookRevision
	// Type is the event's, in the webhook's format.
	Type    string
	Verdict webhooks.Verdict
	// Unmet is the filter condition that failed, if Verdict is FilteredOut.
	Unmet string
	// Request is signed with an example secret. It is set even if the webhook would not select the
	// event, unless the format has no such event type or Problem is set.
	Request formats.Request
	Problem string
}

// PreviewWebhook shows what a webhook with the given input would do with an event. id names the webhook
// to edit, or is empty for a new one. It needs no URL, and stores and sends nothing.
func (t *Tenant) PreviewWebhook(ctx context.Context, id string, in webhooks.WebhookInput, on PreviewEvent) (Preview, error) {
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return Preview{}, err
	}
	w, err := webhooks.BuildUnsaved(ctx, t.permit, id, in)
	if err != nil {
		return Preview{}, err
	}
	return preview(ctx, t.permit.Store, *t.permit.Caller, t.permit.Account, w, on)
}

// PreviewFormat shows what a format sends for an event of any account, or for a sample.
func (s *Store) PreviewFormat(ctx context.Context, caller access.Caller, format *formats.Format, on PreviewEvent) (Preview, error) {
	if err := caller.Need(access.Administer); err != nil {
		return Preview{}, err
	}
	return preview(ctx, s.core, caller, nil, webhooks.ExampleFor(format), on)
}

// preview looks for the event in one account, or in all accounts if account is nil.
func preview(ctx context.Context, s *storage.Store, caller access.Caller, account *accounts.Account, w webhooks.Webhook, on PreviewEvent) (p Preview, err error) {
	var m formats.Message
	var fact *formats.Fact
	switch on.EventID = textenc.Trim(on.EventID); {
	case on.EventID != "" && (on.EventType != "" || on.Data != nil):
		err = storage.InvalidField("event_id", "give either this, or event_type and data")
	case on.EventID != "":
		m, fact, err = storedMessage(s.Reader(ctx), account, on.EventID)
		m.Ping = m.Test && m.Type == w.Wire().PingType
	default:
		m, err = sampleMessage(ctx, s, caller, w, on)
		m.Subject.Channels = w.Channels // a sample has none of its own
	}
	if err != nil {
		return p, err
	}
	if account != nil {
		w.AccountID = account.ID
		m.AccountKey = account.Key
		m.AccountNumber = account.Number
	}
	if w.ID != 0 {
		m.WebhookID = w.UID
		m.WebhookNumber = w.ID
	}
	m.Now = s.Now().Std()

	matcher := webhooks.Matcher{Type: m.Type, Data: m.Data, Subject: m.Subject, Fact: fact}
	p.Then = webhooks.RevisionOf(w)
	p.Type = m.Type
	p.Verdict = webhooks.Matched
	if !m.Ping { // a ping ignores types, scope and filter
		p.Type, p.Verdict, p.Unmet, err = matcher.Explain(ctx, w.AccountID, p.Then)
	}
	if err == nil && p.Verdict == webhooks.Matched && on.EventID == "" {
		p.Verdict, err = sampleVerdict(s.Reader(ctx), w, p.Type)
	}
	if err != nil || p.Verdict == webhooks.NotInFormat {
		return p, err
	}
	if fact != nil {
		m.Event, _ = w.Wire().Translate(*fact)
	}
	p.Request, err = webhooks.Render(ctx, &w, &m, exampleSecrets(w, s.Now()))
	p.Request.Headers = webhooks.RedactRequest(w, p.Request.Headers)
	if errors.Is(err, placeholder.ErrTooLarge) {
		p.Problem = err.Error()
		return p, nil
	}
	return p, err
}

// sampleVerdict is for a sample that matches. It has no fact, which would say whether * covers it.
func sampleVerdict(c storage.Conn, w webhooks.Webhook, eventType string) (webhooks.Verdict, error) {
	if !catalogue.RaisedBySealpost(eventType) || scope.SubscribedByName(w.EventTypes, eventType) {
		return webhooks.Matched, nil
	}
	if leftOut, err := settings.NoOwnEventsInWildcard(c); err != nil || leftOut {
		return webhooks.NotInWildcard, err
	}
	return webhooks.Matched, nil
}

// exampleSecrets returns a substitute for each of the webhook's signing secrets.
func exampleSecrets(w webhooks.Webhook, now storage.Time) []string {
	secrets := webhooks.SigningSecrets(w, now)
	for i := range secrets {
		secrets[i] = formats.ExampleSecret
		if w.Signing() == webhooks.SigningEd25519 {
			secrets[i] = formats.NewPrivateKey()
		}
	}
	return secrets
}

func storedMessage(c storage.Conn, account *accounts.Account, id string) (formats.Message, *formats.Fact, error) {
	var found []Event
	within := storage.ValueOr(account, accounts.Account{}).ID
	if err := WhereEvent(c.Bun.NewSelect().Model(&found), within, id).Scan(c.Ctx); err != nil {
		return formats.Message{}, nil, err
	}
	if len(found) == 0 || account != nil && found[0].AccountID != within {
		return formats.Message{}, nil, storage.InvalidField("event_id", "there is no event %.130q", id)
	}
	e := found[0]
	if e.Erased() {
		return formats.Message{}, nil, storage.InvalidField("event_id", erasedReason)
	}
	owner, err := accounts.Find(c, "id = ?", e.AccountID)
	if err != nil {
		return formats.Message{}, nil, storage.OrNotFound(err, "event", id)
	}
	m := formats.ExampleMessage(formats.Event{Type: e.Type, Data: e.Data, EntityID: e.EntityID})
	m.Subject = e.Subject()
	m.EventID = e.UID()
	m.EventAlias = e.Alias
	m.Test = e.Test
	m.OccurredAt = e.OccurredAt.Std()
	m.EnqueuedAt = e.CreatedAt.Std()
	m.AccountKey = owner.Key
	m.AccountNumber = owner.Number
	fact, err := DecodeFact(e.Fact)
	return m, fact, err
}

func sampleMessage(ctx context.Context, s *storage.Store, caller access.Caller, w webhooks.Webhook, on PreviewEvent) (formats.Message, error) {
	if on.Data != nil {
		var p storage.Problems
		eventType, err := scope.EventType(on.EventType)
		p.Check("event_type", err)
		event := formats.Event{Type: eventType, Data: p.Object("data", on.Data)}
		return formats.ExampleMessage(event), p.Err()
	}
	w.UID = cmp.Or(w.UID, formats.ExampleMessage(formats.Event{}).WebhookID)
	event, err := sampleFor(ctx, s, caller, w, strings.TrimSpace(on.EventType))
	m := formats.ExampleMessage(event)
	m.Ping = event.Type == w.Wire().PingType
	return m, err
}
