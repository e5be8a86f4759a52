package models

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
)

const eventPrefix = "evt_"

// Event is something that happened to an account.
type Event struct {
	ID         int64 `bun:",pk,autoincrement"`
	Nonce      int64
	AccountID  int64
	AccountKey string `bun:",scanonly"`
	Type       string
	// Test marks a ping or a sample.
	Test           bool
	CertID         scope.ID
	EntityID       string
	IdempotencyKey string `bun:",nullzero"`
	DeliveryCount  int
	OccurredAt     Time
	CreatedAt      Time
	Size           int
	Domains        string // separated by spaces
	// Fact is the JSON of a report, from which each format takes its own name and data.
	Fact []byte
	Data []byte
}

func (e Event) rowID() int64 { return e.ID }

// UID is the event's public id.
func (e Event) UID() string { return ids.Ref{Row: e.ID, Nonce: e.Nonce}.Text(eventPrefix) }

// Subject is what the event is about.
func (e Event) Subject() scope.Subject {
	return scope.Subject{CertID: e.CertID, Domains: strings.Fields(e.Domains)}
}

func decodeFact(stored []byte) (fact *formats.Fact, err error) {
	if len(stored) > 0 {
		err = json.Unmarshal(stored, &fact)
	}
	return fact, err
}

// whereRef narrows a query to the row that a public id names. A malformed id matches nothing.
func whereRef(query *bun.SelectQuery, prefix, id string) *bun.SelectQuery {
	ref, ok := ids.Parse(prefix, id)
	if !ok {
		ref = ids.Ref{}
	}
	return query.Where("?TableAlias.id = ? AND ?TableAlias.nonce = ?", ref.Row, ref.Nonce)
}

// Event returns one of the account's events.
func (t *Tenant) Event(ctx context.Context, id string) (e Event, err error) {
	err = whereRef(t.read(ctx, &e), eventPrefix, id).Scan(ctx)
	return e, orNotFound(err, "event", id)
}

func withoutData(query *bun.SelectQuery) *bun.SelectQuery { return query.ExcludeColumn("fact", "data") }

// Events lists the account's events without their data.
func (t *Tenant) Events(ctx context.Context, page PageRequest) (Page[Event], error) {
	return paginate[Event](ctx, withoutData(t.read(ctx, (*Event)(nil))), page)
}

// maxPageBytes ends a page early when its events are large.
const maxPageBytes = 8 << 20

// EventsWithData is Events with each event's data.
func (t *Tenant) EventsWithData(ctx context.Context, request PageRequest) (Page[Event], error) {
	page, err := t.Events(ctx, request)
	if err != nil || len(page.Items) == 0 {
		return page, err
	}
	var chosen []int64
	size := 0
	for i, e := range page.Items {
		if size += e.Size; size > maxPageBytes {
			page.Next = cursorAt(page.Items[i-1].ID)
			break
		}
		chosen = append(chosen, e.ID)
	}
	page.Items = nil
	err = t.read(ctx, &page.Items).Where("id IN (?)", bun.List(chosen)).Order("id DESC").Scan(ctx)
	return page, err
}
