package delivery

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/traceparent"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// EventPrefix starts an event's public id.
const EventPrefix = "evt_"

// Event is something that happened to an account.
type Event struct {
	ID          int64 `bun:",pk,autoincrement"`
	Nonce       int64
	AccountID   int64
	AccountKey  string `bun:",scanonly"`
	AccountName string `bun:",scanonly"`
	Type        string
	// Alias is the publisher's own id for it, or empty.
	Alias string
	// Test marks a ping or a sample.
	Test     bool
	CertID   scope.ID
	EntityID string
	// IdempotencyKey is the stored form. Use GivenKey for display.
	IdempotencyKey string `bun:",nullzero"`
	DeliveryCount  int
	OccurredAt     storage.Time
	CreatedAt      storage.Time
	Size           int
	// Domains and Channels are separated by spaces.
	Domains  string
	Channels string
	// Traceparent names the parent of its attempts' spans, or is empty.
	Traceparent traceparent.Value
	// Fact is the JSON of a report, from which each format takes its own name and data.
	Fact []byte
	// Data is compact, unless it was published as Verbatim.
	Data []byte

	// About is a short description of the event. It and Outcome are set only in lists.
	About   string  `bun:"-"`
	Outcome Outcome `bun:"-"`
}

// Outcome counts an event's deliveries by state. Pending counts only those without an attempt.
type Outcome struct{ Succeeded, Failed, Skipped, Pending, Retrying int }

// UID is the event's public id.
func (e Event) UID() string { return ids.Ref{Row: e.ID, Nonce: e.Nonce}.Text(EventPrefix) }

// TraceID is the id of the trace that the event was published in, or empty.
func (e Event) TraceID() string { return e.Traceparent.TraceID() }

// Subject returns the certificate, domains and channels that webhooks' scopes are matched against.
func (e Event) Subject() scope.Subject {
	return scope.Subject{CertID: e.CertID, Domains: strings.Fields(e.Domains), Channels: strings.Fields(e.Channels)}
}

// DecodeFact reads an Event's Fact. It returns nil for an event that was published and not reported.
func DecodeFact(stored []byte) (fact *formats.Fact, err error) {
	if len(stored) > 0 {
		err = json.Unmarshal(stored, &fact)
	}
	return fact, err
}

// WhereRef narrows a query to the row that a public id names. A malformed id matches nothing.
func WhereRef(query *bun.SelectQuery, prefix, id string) *bun.SelectQuery {
	ref, ok := ids.Parse(prefix, id)
	if !ok {
		ref = ids.Ref{}
	}
	return query.Where("?TableAlias.id = ? AND ?TableAlias.nonce = ?", ref.Row, ref.Nonce)
}

// WhereEvent narrows a query to the event that a public id names, or else to the account's event with that alias.
func WhereEvent(query *bun.SelectQuery, account int64, id string) *bun.SelectQuery {
	ref, ok := ids.Parse(EventPrefix, id)
	if !ok {
		ref = ids.Ref{}
	}
	return query.Where(`?TableAlias.id = coalesce(
		(SELECT id FROM events WHERE id = ? AND nonce = ?),
		(SELECT event_id FROM event_aliases WHERE account_id = ? AND alias = ?))`, ref.Row, ref.Nonce, account, id)
}

// Event returns one of the account's events, by its id or its alias.
func (t *Tenant) Event(ctx context.Context, id string) (e Event, err error) {
	err = WhereEvent(t.permit.Read(ctx, &e), t.permit.Account.ID, id).Scan(ctx)
	return e, storage.OrNotFound(err, "event", id)
}

// Erased reports whether the event's data has been erased. Data is then null.
func (e Event) Erased() bool { return e.ID != 0 && e.Size == 0 }
