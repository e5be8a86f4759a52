package delivery

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/traceparent"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// EventInput is an event as a platform publishes it.
type EventInput struct {
	Type      string          `json:"type" example:"certificate.issued"`
	Data      json.RawMessage `json:"data" doc:"A JSON object. Key order, number spelling and escapes reach receivers intact"`
	Timestamp time.Time       `json:"timestamp,omitzero" doc:"When it happened; now by default"`
	CertID    scope.ID        `json:"cert_id,omitempty" doc:"For scopes; otherwise taken from the data"`
	Domains   []string        `json:"domains,omitempty" doc:"For scopes; otherwise taken from the data"`
	EntityID  scope.ID        `json:"entity_id,omitempty" doc:"Shown by formats that have an entity id"`
	Channels  []string        `json:"channels,omitempty" doc:"Up to 5. A webhook that has channels takes only the events in one of them"`
	Alias     string          `json:"uid,omitempty" doc:"Your own id for it, which paths take in place of the id. While the event is kept, a repeat in the account is a 409"`
	// Verbatim keeps the white space in Data, for the formats that send nothing else.
	Verbatim bool `json:"-"`
	// DefaultTimestamp takes the place of an absent Timestamp. Unlike that, it may differ in a repeat.
	DefaultTimestamp time.Time `json:"-"`
	// EraseAfter, unless it is 0, is how long the event keeps its data.
	EraseAfter time.Duration `json:"-"`
	// Traceparent is a W3C traceparent. An invalid one is ignored, and it may differ in a repeat.
	Traceparent string `json:"-"`
}

const maxChannels = 5

// Published is the receipt for an event.
type Published struct {
	ID         string
	Deliveries int
	// Repeat means that the idempotency key had been used, and this is the first event's receipt.
	Repeat bool
}

func receiptOf(e Event, repeat bool) Published {
	return Published{ID: e.UID(), Deliveries: e.DeliveryCount, Repeat: repeat}
}

// Publish stores an event with its deliveries and their job. When it returns, they are on disk.
func (t *Tenant) Publish(ctx context.Context, in EventInput, key string) (Published, error) {
	e, repeat, err := t.PublishWithin(ctx, in, key, 0)
	if err != nil {
		return Published{}, err
	}
	return receiptOf(e, repeat), nil
}

// PublishWithin is Publish with an idempotency key that is private to the caller. The key is valid for keyLife,
// whatever the content, and can then be reused. For a repeat it returns the first event, as findRepeat loads it.
func (t *Tenant) PublishWithin(ctx context.Context, in EventInput, key string, keyLife time.Duration) (_ Event, repeat bool, err error) {
	if err := t.permit.Caller.Need(access.Publish); err != nil {
		return Event{}, false, err
	}
	p, err := NewPublication(*t.permit.Account, in, IdempotencyKey{Field: "Idempotency-Key", Value: key})
	if err != nil {
		return Event{}, false, err
	}
	if keyLife > 0 {
		p.idem = p.idem.scopedTo(*t.permit.Caller, keyLife)
	}
	s := t.permit.Store
	err = WriteFiltered(ctx, s, []*Publication{p}, func(checkFilters func(*storage.Tx) error) error {
		return s.WriteHinted(ctx, p.event.AccountID, PublishHint(p), func(tx *storage.Tx) error {
			if err := checkFilters(tx); err != nil {
				return err
			}
			return p.Store(tx)
		})
	})
	return p.stored, p.repeat, err
}

// Publication is a valid event on its way into the database.
type Publication struct {
	event      Event
	idem       Idempotency
	eraseAfter time.Duration
	matcher    *webhooks.Matcher

	// These are the results of Store.
	stored Event
	repeat bool
}

// NewPublication validates an event. It checks no permission.
func NewPublication(account accounts.Account, in EventInput, key IdempotencyKey) (*Publication, error) {
	var p storage.Problems
	event := checkEvent(&p, in)
	idem := CheckIdempotency(&p, key, event.content)
	event.AccountID = account.ID
	event.Traceparent = traceparent.Parse(in.Traceparent)
	event.OccurredAt = cmp.Or(event.OccurredAt, storage.TimeOf(in.DefaultTimestamp))
	matcher := &webhooks.Matcher{Type: event.Type, Data: event.Data, Subject: event.Subject()}
	return &Publication{event: event, idem: idem, eraseAfter: in.EraseAfter, matcher: matcher}, p.Err()
}

// Store stores the event with its deliveries, unless it is a repeat. Call it within WriteFiltered.
func (p *Publication) Store(tx *storage.Tx) (err error) {
	p.stored, p.repeat, err = findRepeat(tx, p.event, p.idem)
	if err != nil || p.repeat {
		return err
	}
	if err := checkAliasIsFree(tx, p.event); err != nil {
		return err
	}
	all, err := webhooks.OfAccount(tx, p.event.AccountID)
	if err != nil {
		return err
	}
	if p.stored, err = publishEvent(tx, p.event, certificateTerms(p.event.CertID), all, p.matcher, p.idem); err != nil {
		return err
	}
	return scheduleErasure(tx, p.stored, p.eraseAfter)
}

// Receipt is valid once the write that called Store has succeeded.
func (p *Publication) Receipt() Published { return receiptOf(p.stored, p.repeat) }

// content is the input of an idempotency key's digest. Stored digests must keep matching, so newer fields
// are included only when they are set.
func (e Event) content() []byte {
	content := fmt.Appendf(nil, "%q %d %q %q %q %s", e.Type, e.OccurredAt, e.CertID, e.Domains, e.EntityID, e.Data)
	if e.Alias != "" || e.Channels != "" {
		content = fmt.Appendf(content, " %q %q", e.Alias, e.Channels)
	}
	return content
}

func checkEvent(p *storage.Problems, in EventInput) Event {
	eventType, err := scope.EventType(in.Type)
	if strings.TrimSpace(in.Type) == "" {
		p.Missing("type")
	} else {
		p.Check("type", err)
	}
	data := p.Object("data", in.Data)
	if in.Verbatim && data != nil {
		data = in.Data
	}
	subject := scope.Subject{CertID: in.CertID, Domains: CheckDomains(p, in.Domains)}.Complete(data)
	return Event{
		Type:       eventType,
		Data:       data,
		OccurredAt: p.Instant("timestamp", in.Timestamp),
		EntityID:   string(in.EntityID),
		CertID:     subject.CertID,
		Domains:    strings.Join(subject.Domains, " "),
		Channels:   strings.Join(p.Names("channels", in.Channels, maxChannels), " "),
		Alias:      p.Alias("uid", in.Alias),
	}
}

// CheckDomains returns the names normalized, without repeats.
func CheckDomains(p *storage.Problems, given []string) (domains []string) {
	if len(given) > scope.MaxDomains {
		p.Addf("domains", "give at most %d domains, not %d", scope.MaxDomains, len(given))
		return nil
	}
	for _, text := range given {
		name, err := scope.Domain(text)
		if err != nil {
			p.Check("domains", err)
			return nil
		}
		if !slices.Contains(domains, name) {
			domains = append(domains, name)
		}
	}
	return domains
}

// PublishFact publishes a fact, which each webhook receives in its own format.
func PublishFact(tx *storage.Tx, account accounts.Account, fact formats.Fact, idem Idempotency, trace traceparent.Value) (Published, error) {
	fact.At = tx.Now.Std()
	fact.AccountNumber = account.Number
	if fact.RaisedBySealpost() {
		var err error
		if fact.NoWildcard, err = settings.NoOwnEventsInWildcard(tx.Conn); err != nil {
			return Published{}, err
		}
	}
	stored, err := json.Marshal(fact)
	if err != nil {
		return Published{}, err
	}
	plain, _ := formats.Standard.Translate(fact)
	event := Event{
		AccountID:   account.ID,
		Type:        plain.Type,
		Data:        plain.Data,
		Fact:        stored,
		CertID:      fact.CertID,
		Domains:     strings.Join(fact.Domains, " "),
		Traceparent: trace,
	}
	terms := certificateTerms(fact.CertID, scope.ID(fmt.Sprint(fact.CertNumber)))
	all, err := webhooks.OfAccount(tx, account.ID)
	if err != nil {
		return Published{}, err
	}
	// A fact is created inside the writer, so it is filtered there too. It is small, and a filter costs less than a delivery.
	matcher := &webhooks.Matcher{Type: event.Type, Subject: event.Subject(), Fact: &fact}
	event, err = publishEvent(tx, event, terms, all, matcher, idem)
	return receiptOf(event, false), err
}

// publishEvent stores an event and a delivery for each matching webhook.
func publishEvent(tx *storage.Tx, e Event, terms []string, all []webhooks.Webhook, matcher *webhooks.Matcher, idem Idempotency) (Event, error) {
	type match struct {
		webhook   *webhooks.Webhook
		eventType string // in the webhook's format
	}
	var matches []match
	for i := range all {
		name, verdict := matcher.Match(webhooks.RevisionOf(all[i]))
		if verdict == webhooks.Matched {
			matches = append(matches, match{&all[i], name})
		}
	}
	e.DeliveryCount = len(matches)
	storage.PerStore[fanOut](tx.Store).deliveries.Store(int64(len(matches)))
	if err := insertEvent(tx, &e, terms, idem); err != nil {
		return e, err
	}
	for _, m := range matches {
		if err := dispatch(tx, m.webhook, Delivery{EventID: e.ID, Type: m.eventType}); err != nil {
			return e, err
		}
	}
	catalogue.NoteType(tx, e.Type)
	return e, nil
}

// dispatch stores a new delivery and assigns it to a batch or to the webhook's lane.
func dispatch(tx *storage.Tx, w *webhooks.Webhook, d Delivery) error {
	if w.Ordered { // its lane sends in the order of the ids, so they must commit in that order
		tx.LockExclusively()
	}
	if !w.Active() {
		d.State = Skipped
		d.Reason = webhooks.SkipReason(*w)
		return insertDelivery(tx, w, &d)
	}
	d.State = Pending
	d.DueAt = tx.Now
	if w.Held() {
		d.Route = routeLane
	}
	if err := insertDelivery(tx, w, &d); err != nil {
		return err
	}
	if d.Route == routeLane {
		return scheduleLane(tx, w, tx.Now)
	}
	addToBatch(tx, d.ID)
	return nil
}
