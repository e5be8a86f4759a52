package models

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
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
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
	if err := t.Caller.Need(Publish); err != nil {
		return receipt, err
	}
	var p problems
	event := p.event(in)
	once := p.idempotency(key, func() []byte {
		return fmt.Appendf(nil, "%q %d %q %q %q %s", event.Type, event.OccurredAt, event.CertID, event.Domains, event.EntityID, event.Data)
	})
	if err := p.err(); err != nil {
		return receipt, err
	}
	event.AccountID = t.Account.ID
	terms := searchTerms(event)
	err = t.store.write(ctx, t.Account.ID, func(tx *txn) (err error) {
		if receipt, err = tx.repeatOf(t.Account.ID, once); err != nil || receipt.Repeat {
			return err
		}
		receipt, err = tx.publish(event, terms, nil, once)
		return err
	})
	return receipt, err
}

func (p *problems) event(in EventInput) Event {
	eventType, err := scope.EventType(in.Type)
	if strings.TrimSpace(in.Type) == "" {
		p.missing("type")
	} else {
		p.check("type", err)
	}
	data := p.object("data", in.Data)
	subject := scope.Subject{CertID: in.CertID, Domains: p.domains(in.Domains)}.Complete(data)
	return Event{
		Type: eventType, Data: data, OccurredAt: p.instant("timestamp", in.Timestamp), EntityID: string(in.EntityID),
		CertID: subject.CertID, Domains: strings.Join(subject.Domains, " "),
	}
}

// object checks a JSON object and drops the white space between its tokens, and nothing else.
func (p *problems) object(field string, raw []byte) []byte {
	if len(raw) == 0 {
		p.missing(field)
		return nil
	}
	compact := bytes.NewBuffer(make([]byte, 0, len(raw)))
	if err := json.Compact(compact, raw); err != nil || !utf8.Valid(raw) || compact.Bytes()[0] != '{' {
		p.addf(field, "must be a JSON object")
		return nil
	}
	return compact.Bytes()
}

func (p *problems) domains(given []string) (domains []string) {
	if len(given) > scope.MaxDomains {
		p.addf("domains", "there are %d; the most is %d", len(given), scope.MaxDomains)
		return nil
	}
	for _, text := range given {
		name, err := scope.Domain(text)
		if err != nil {
			p.check("domains", err)
			return nil
		}
		if !slices.Contains(domains, name) {
			domains = append(domains, name)
		}
	}
	return domains
}

// idempotency is a caller's key with a digest of what was sent under it. The zero value is no key.
type idempotency struct {
	key    *string
	digest []byte
}

func (p *problems) idempotency(key string, content func() []byte) idempotency {
	if key = p.line("Idempotency-Key", key, 255); key == "" {
		return idempotency{}
	}
	digest := sha256.Sum256(content())
	return idempotency{&key, digest[:]}
}

// repeatOf returns the receipt of the event that already has this key, if there is one.
func (tx *txn) repeatOf(account int64, once idempotency) (Published, error) {
	if once.key == nil {
		return Published{}, nil
	}
	var digest []byte
	found, err := collect(tx.conn, func(e *Event) []any { return []any{&e.ID, &e.Nonce, &e.DeliveryCount, &digest} },
		"SELECT id, nonce, delivery_count, digest FROM events WHERE idempotency_key = ? AND account_id = ?", *once.key, account)
	if len(found) == 0 {
		return Published{}, err
	}
	if !bytes.Equal(digest, once.digest) {
		return Published{}, Errorf(Conflict, "Idempotency-Key: this key was already used for event %s, which has other content", found[0].UID())
	}
	return Published{ID: found[0].UID(), Deliveries: found[0].DeliveryCount, Repeat: true}, nil
}

// raise publishes a fact, which each webhook hears in the words of its format.
func (tx *txn) raise(account Account, fact formats.Fact, once idempotency) (Published, error) {
	fact.At, fact.AccountNumber = tx.now.Std(), account.Number
	stored, err := json.Marshal(fact)
	if err != nil {
		return Published{}, err
	}
	plain, _ := formats.Standard.Translate(fact)
	event := Event{
		AccountID: account.ID, Type: plain.Type, Data: plain.Data, Fact: stored,
		CertID: fact.CertID, Domains: strings.Join(fact.Domains, " "),
	}
	return tx.publish(event, searchTerms(event, fmt.Sprint(fact.CertNumber)), &fact, once)
}

// publish stores an event and a delivery for each webhook that takes it.
func (tx *txn) publish(e Event, terms []string, fact *formats.Fact, once idempotency) (Published, error) {
	webhooks, err := tx.webhooksOf(e.AccountID)
	if err != nil {
		return Published{}, err
	}
	subject, types := e.Subject(), make([]string, len(webhooks))
	for i := range webhooks {
		if name, verdict := webhooks[i].revision().judge(e.Type, subject, fact); verdict == Matched {
			types[i] = name
			e.DeliveryCount++
		}
	}
	if err := tx.insertEvent(&e, terms, once); err != nil {
		return Published{}, err
	}
	for i, name := range types {
		if name != "" {
			if err := tx.dispatch(&webhooks[i], Delivery{EventID: e.ID, Type: name}); err != nil {
				return Published{}, err
			}
		}
	}
	return Published{ID: e.UID(), Deliveries: e.DeliveryCount}, tx.noteType(e.Type)
}

func (tx *txn) insertEvent(e *Event, terms []string, once idempotency) (err error) {
	e.Nonce, e.CreatedAt, e.OccurredAt = ids.Nonce(), tx.now, cmp.Or(e.OccurredAt, tx.now)
	e.ID, err = tx.insertRow("events", `INSERT INTO events (id, nonce, account_id, type, test, cert_id, entity_id, idempotency_key, digest,
		delivery_count, occurred_at, created_at, size, domains, terms, fact, data) VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)`,
		e.Nonce, e.AccountID, e.Type, e.Test, string(e.CertID), e.EntityID, once.key, once.digest,
		e.DeliveryCount, int64(e.OccurredAt), int64(e.CreatedAt), len(e.Data), e.Domains, strings.Join(terms, " "), e.Fact, e.Data)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(terms, 8) {
		args := make([]any, 0, 2*len(chunk))
		for _, term := range chunk {
			args = append(args, term, e.ID)
		}
		if _, err := tx.put("INSERT INTO event_terms (term, event_id) VALUES (?,?)"+strings.Repeat(",(?,?)", len(chunk)-1), args...); err != nil {
			return err
		}
	}
	return nil
}

// dispatch stores a new delivery and hands it to a batch or to the webhook's lane.
func (tx *txn) dispatch(w *Webhook, d Delivery) error {
	d.State, d.DueAt = Pending, tx.now
	switch {
	case !w.Active():
		d.State, d.DueAt, d.Reason = Skipped, 0, w.skipReason()
	case w.Held():
		d.Route = routeLane
	}
	if err := tx.insertDelivery(w, &d); err != nil || d.State == Skipped {
		return err
	}
	if d.Route == routeLane {
		return tx.wakeLane(w, tx.now)
	}
	tx.batch = append(tx.batch, d.ID)
	return nil
}

func (tx *txn) insertDelivery(w *Webhook, d *Delivery) (err error) {
	d.Nonce = ids.Nonce()
	d.ID, err = tx.insertRow("deliveries", `INSERT INTO deliveries (id, nonce, account_id, event_id, webhook_id, type, test, state, route, attempts, round,
		due_at, last_status, failure, reason, created_at, updated_at) VALUES (?,?,?,?,?,?,?,?,?,0,0,?,0,'',?,?,?)`,
		d.Nonce, w.AccountID, d.EventID, w.ID, d.Type, d.Test, string(d.State), int64(d.Route), int64(d.DueAt), d.Reason, int64(tx.now), int64(tx.now))
	return err
}

// searchTerms lists what support may search an event by.
func searchTerms(e Event, more ...string) []string {
	history, _ := scope.ParseID(gjson.GetBytes(e.Data, "issue_history_id").String())
	terms := slices.Concat(strings.Fields(e.Domains), []string{string(e.CertID), e.EntityID, string(history)}, more)
	for i := range terms {
		terms[i] = searchTerm(terms[i])
	}
	slices.Sort(terms)
	return slices.DeleteFunc(slices.Compact(terms), func(term string) bool { return term == "" || term == "0" })
}

func searchTerm(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), "_")) }
