package delivery

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/access"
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
}

// Published is the receipt for an event.
type Published struct {
	ID         string
	Deliveries int
	// Repeat means that the idempotency key had been used, and this is the first event's receipt.
	Repeat bool
}

// Publish stores an event with its deliveries and their job. When it returns, they are on disk.
func (t *Tenant) Publish(ctx context.Context, in EventInput, key string) (receipt Published, err error) {
	if err := t.permit.Caller.Need(access.Publish); err != nil {
		return receipt, err
	}
	var p storage.Problems
	event := checkEvent(&p, in)
	once := CheckIdempotency(&p, key, func() []byte {
		return fmt.Appendf(nil, "%q %d %q %q %q %s", event.Type, event.OccurredAt, event.CertID, event.Domains, event.EntityID, event.Data)
	})
	if err := p.Err(); err != nil {
		return receipt, err
	}
	event.AccountID = t.permit.Account.ID
	terms := searchTerms(event)
	err = t.permit.Store.Write(ctx, t.permit.Account.ID, func(tx *storage.Tx) (err error) {
		if receipt, err = RepeatOf(tx, t.permit.Account.ID, once); err != nil || receipt.Repeat {
			return err
		}
		receipt, err = publishEvent(tx, event, terms, nil, once)
		return err
	})
	return receipt, err
}

func checkEvent(p *storage.Problems, in EventInput) Event {
	eventType, err := scope.EventType(in.Type)
	if strings.TrimSpace(in.Type) == "" {
		p.Missing("type")
	} else {
		p.Check("type", err)
	}
	data := p.Object("data", in.Data)
	subject := scope.Subject{CertID: in.CertID, Domains: CheckDomains(p, in.Domains)}.Complete(data)
	return Event{
		Type: eventType, Data: data, OccurredAt: p.Instant("timestamp", in.Timestamp), EntityID: string(in.EntityID),
		CertID: subject.CertID, Domains: strings.Join(subject.Domains, " "),
	}
}

func CheckDomains(p *storage.Problems, given []string) (domains []string) {
	if len(given) > scope.MaxDomains {
		p.Addf("domains", "there are %d; the most is %d", len(given), scope.MaxDomains)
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

// Idempotency is a caller's key with a digest of what was sent under it. The zero value is no key.
type Idempotency struct {
	Key    *string
	Digest []byte
}

func CheckIdempotency(p *storage.Problems, key string, content func() []byte) Idempotency {
	if key = p.Line("Idempotency-Key", key, 255); key == "" {
		return Idempotency{}
	}
	digest := sha256.Sum256(content())
	return Idempotency{&key, digest[:]}
}

// RepeatOf returns the receipt of the event that already has this key, if there is one.
func RepeatOf(tx *storage.Tx, account int64, once Idempotency) (Published, error) {
	if once.Key == nil {
		return Published{}, nil
	}
	var digest []byte
	found, err := storage.Collect(tx.Conn, func(e *Event) []any { return []any{&e.ID, &e.Nonce, &e.DeliveryCount, &digest} },
		"SELECT id, nonce, delivery_count, digest FROM events WHERE idempotency_key = ? AND account_id = ?", *once.Key, account)
	if len(found) == 0 {
		return Published{}, err
	}
	if !bytes.Equal(digest, once.Digest) {
		return Published{}, storage.Errorf(storage.Conflict, "Idempotency-Key: this key was already used for event %s, which has other content", found[0].UID())
	}
	return Published{ID: found[0].UID(), Deliveries: found[0].DeliveryCount, Repeat: true}, nil
}

// Raise publishes a fact, which each webhook hears in the words of its format.
func Raise(tx *storage.Tx, account access.Account, fact formats.Fact, once Idempotency) (Published, error) {
	fact.At, fact.AccountNumber = tx.Now.Std(), account.Number
	stored, err := json.Marshal(fact)
	if err != nil {
		return Published{}, err
	}
	plain, _ := formats.Standard.Translate(fact)
	event := Event{
		AccountID: account.ID, Type: plain.Type, Data: plain.Data, Fact: stored,
		CertID: fact.CertID, Domains: strings.Join(fact.Domains, " "),
	}
	return publishEvent(tx, event, searchTerms(event, fmt.Sprint(fact.CertNumber)), &fact, once)
}

// publishEvent stores an event and a delivery for each webhook that takes it.
func publishEvent(tx *storage.Tx, e Event, terms []string, fact *formats.Fact, once Idempotency) (Published, error) {
	hooks, err := webhooks.OfAccount(tx, e.AccountID)
	if err != nil {
		return Published{}, err
	}
	subject, types := e.Subject(), make([]string, len(hooks))
	for i := range hooks {
		if name, verdict := webhooks.Match(webhooks.RevisionOf(hooks[i]), e.Type, subject, fact); verdict == webhooks.Matched {
			types[i] = name
			e.DeliveryCount++
		}
	}
	if err := insertEvent(tx, &e, terms, once); err != nil {
		return Published{}, err
	}
	for i, name := range types {
		if name != "" {
			if err := dispatch(tx, &hooks[i], Delivery{EventID: e.ID, Type: name}); err != nil {
				return Published{}, err
			}
		}
	}
	return Published{ID: e.UID(), Deliveries: e.DeliveryCount}, webhooks.NoteType(tx, e.Type)
}

func insertEvent(tx *storage.Tx, e *Event, terms []string, once Idempotency) (err error) {
	e.Nonce, e.CreatedAt, e.OccurredAt = ids.Nonce(), tx.Now, cmp.Or(e.OccurredAt, tx.Now)
	e.ID, err = tx.InsertRow("events", `INSERT INTO events (id, nonce, account_id, type, test, cert_id, entity_id, idempotency_key, digest,
		delivery_count, occurred_at, created_at, size, domains, terms, fact, data) VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)`,
		e.Nonce, e.AccountID, e.Type, e.Test, string(e.CertID), e.EntityID, once.Key, once.Digest,
		e.DeliveryCount, int64(e.OccurredAt), int64(e.CreatedAt), len(e.Data), e.Domains, strings.Join(terms, " "), e.Fact, e.Data)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(terms, 8) {
		args := make([]any, 0, 2*len(chunk))
		for _, term := range chunk {
			args = append(args, term, e.ID)
		}
		if _, err := tx.Put("INSERT INTO event_terms (term, event_id) VALUES (?,?)"+strings.Repeat(",(?,?)", len(chunk)-1), args...); err != nil {
			return err
		}
	}
	return nil
}

// dispatch stores a new delivery and hands it to a batch or to the webhook's lane.
func dispatch(tx *storage.Tx, w *webhooks.Webhook, d Delivery) error {
	d.State, d.DueAt = Pending, tx.Now
	switch {
	case !w.Active():
		d.State, d.DueAt, d.Reason = Skipped, 0, webhooks.SkipReason(*w)
	case w.Held():
		d.Route = routeLane
	}
	if err := insertDelivery(tx, w, &d); err != nil || d.State == Skipped {
		return err
	}
	if d.Route == routeLane {
		return wakeLane(tx, w, tx.Now)
	}
	b := storage.Attached[batch](tx)
	b.deliveries = append(b.deliveries, d.ID)
	return nil
}

func insertDelivery(tx *storage.Tx, w *webhooks.Webhook, d *Delivery) (err error) {
	d.Nonce = ids.Nonce()
	d.ID, err = tx.InsertRow("deliveries", `INSERT INTO deliveries (id, nonce, account_id, event_id, webhook_id, type, test, state, route, attempts, round,
		due_at, last_status, failure, reason, created_at, updated_at) VALUES (?,?,?,?,?,?,?,?,?,0,0,?,0,'',?,?,?)`,
		d.Nonce, w.AccountID, d.EventID, w.ID, d.Type, d.Test, string(d.State), int64(d.Route), int64(d.DueAt), d.Reason, int64(tx.Now), int64(tx.Now))
	return err
}

// searchTerms lists what support may search an event by.
func searchTerms(e Event, more ...string) []string {
	issuance, _ := scope.ParseID(gjson.GetBytes(e.Data, "issue_history_id").String())
	terms := slices.Concat(strings.Fields(e.Domains), []string{string(e.CertID), e.EntityID, string(issuance)}, more)
	for i := range terms {
		terms[i] = SearchTerm(terms[i])
	}
	slices.Sort(terms)
	return slices.DeleteFunc(slices.Compact(terms), func(term string) bool { return term == "" || term == "0" })
}

func SearchTerm(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), "_")) }
