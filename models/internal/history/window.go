package history

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// The lists here and in attempt.go serve the Svix API. They can be read in both directions, and always fill their window,
// however far they have to look.

// Selection filters a list of the Svix API. Empty fields match everything.
type Selection struct {
	// Types are exact names, in any letter case.
	Types   []string
	Channel string
	// Since and Until apply to the rows that are listed.
	Since, Until time.Time
	// WithData loads the events' data. The window then ends early at maxPageBytes.
	WithData bool
}

// Check rejects an event type or channel name that no event can have.
func (s Selection) Check() error {
	var p storage.Problems
	for _, name := range s.Types {
		_, err := scope.EventType(name)
		p.Check("event_types", err)
	}
	if s.Channel != "" {
		p.Names("channel", []string{s.Channel}, 1)
	}
	return p.Err()
}

// eventConditions returns the conditions on the table "event".
func (s Selection) eventConditions() (conditions []condition) {
	if len(s.Types) > 0 {
		types := mapSlice(s.Types, storage.Keyword)
		conditions = append(conditions, condition{database.Lower("event.type") + " IN (?)", []any{bun.List(types)}})
	}
	if channel := strings.TrimSpace(s.Channel); channel != "" {
		// Unlike LIKE, replace is case-sensitive on both databases.
		const has = "replace(' ' || event.channels || ' ', ?, '') <> ' ' || event.channels || ' '"
		conditions = append(conditions, condition{has, []any{" " + channel + " "}})
	}
	return conditions
}

// deliveryConditions returns eventConditions for the table "delivery".
func (s Selection) deliveryConditions() []condition {
	conditions := s.eventConditions()
	for i, c := range conditions {
		conditions[i].sql = "(SELECT count(*) FROM events AS event WHERE event.id = delivery.event_id AND " + c.sql + ") > 0"
	}
	return conditions
}

// EventsIn lists the account's events in a window. Their position is their ID.
func (t *Tenant) EventsIn(ctx context.Context, s Selection, window storage.Window) (rows storage.Rows[delivery.Event], err error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return rows, err
	}
	c := t.permit.Store.Reader(ctx)
	first, end, err := idRange(c, "events", s.Since, s.Until)
	if err != nil {
		return rows, err
	}
	index := forceIndexIn(c.Bun.NewSelect().Model((*delivery.Event)(nil)), window, "account_id", t.permit.Account.ID)
	scanRange := indexRange{index, "id", first, end - 1}
	rows, err = fillWindow[delivery.Event](ctx, scanRange, withConditions(withoutData(scanRange.rows(s)), s.eventConditions()), window, "")
	if err != nil || !s.WithData {
		return rows, err
	}
	return withData(c, rows, func(e *delivery.Event) *delivery.Event { return e })
}

// Progress is a status that the Svix API filters deliveries by: a state, Untried or Retrying.
type Progress = delivery.State

// Untried is a filter value, not a stored state. It selects the pending deliveries that are not Retrying.
const Untried Progress = "untried"

// ProgressOf returns a delivery's state, or Untried or Retrying for a pending one.
func ProgressOf(d delivery.Delivery) Progress {
	switch {
	case d.State != delivery.Pending:
		return d.State
	case d.Round > 0:
		return Retrying
	}
	return Untried
}

// progressConditions also tests the stored state, so that the index on unsuccessful deliveries can be used.
func progressConditions(wanted []Progress) []condition {
	const progress = "CASE WHEN state <> 'pending' THEN state WHEN round > 0 THEN ? ELSE ? END IN (?)"
	conditions := []condition{{progress, []any{Retrying, Untried, bun.List(wanted)}}}
	if slices.Contains(wanted, delivery.Succeeded) {
		return conditions
	}
	stored := slices.Clone(wanted)
	for i, state := range stored {
		if state == Retrying || state == Untried {
			stored[i] = delivery.Pending
		}
	}
	return append(conditions, condition{"state IN (?) AND " + delivery.NotSucceeded, []any{bun.List(stored)}})
}

// Sent is a delivery with its event. Despite the name, it may be pending.
type Sent struct {
	delivery.Delivery
	Event delivery.Event
}

// DeliveriesIn lists a webhook's deliveries in a window, optionally by progress. Their position is their ID.
func (t *Tenant) DeliveriesIn(ctx context.Context, webhook string, wanted []Progress, s Selection, window storage.Window) (rows storage.Rows[Sent], err error) {
	c := t.permit.Store.Reader(ctx)
	scanRange, err := t.deliveryRange(c, webhook, s, window)
	if err != nil {
		return rows, err
	}
	query := withConditions(scanRange.rows(s), s.deliveryConditions())
	if len(wanted) > 0 {
		withConditions(query, progressConditions(wanted))
	}
	found, err := fillWindow[delivery.Delivery](ctx, scanRange, query, window, "")
	if err != nil {
		return rows, err
	}
	rows.More = found.More
	rows.Items = mapSlice(found.Items, func(d delivery.Delivery) Sent { return Sent{Delivery: d} })
	return withEvents(c, rows, s.WithData, func(sent *Sent) *Sent { return sent })
}

// DeliveriesOf returns all deliveries of one of the account's events, newest first.
func (t *Tenant) DeliveriesOf(ctx context.Context, event delivery.Event) (all []delivery.Delivery, err error) {
	ofEvent, err := t.indexedFilter(t.permit.Store.Reader(ctx), DeliveryFilter{EventID: event.UID()})
	if err != nil {
		return nil, err
	}
	err = delivery.WithNames(ofEvent.index).Order("id DESC").Scan(ctx, &all)
	return all, err
}

// withEvents fills in the event of each row's delivery, and drops a row whose event has just been pruned.
func withEvents[T any](c storage.Conn, rows storage.Rows[T], loadData bool, sentOf func(*T) *Sent) (storage.Rows[T], error) {
	ids := mapSlice(rows.Items, func(item T) int64 { return sentOf(&item).EventID })
	byID, err := loadByID(c, withoutData(c.Bun.NewSelect().Model((*delivery.Event)(nil))), ids, eventID)
	if err != nil {
		return rows, err
	}
	for i := range rows.Items {
		sent := sentOf(&rows.Items[i])
		sent.Event = byID[sent.EventID]
	}
	rows.Items = slices.DeleteFunc(rows.Items, func(item T) bool { return sentOf(&item).Event.ID == 0 })
	if !loadData {
		return rows, nil
	}
	return withData(c, rows, func(item *T) *delivery.Event { return &sentOf(item).Event })
}

// withinSizeLimit returns the event ids of the leading items whose data fits into maxPageBytes, and always that of the first.
func withinSizeLimit[T any](items []T, eventOf func(*T) *delivery.Event) (ids []int64) {
	size := 0
	for i := range items {
		e := eventOf(&items[i])
		size += e.Size
		if size > maxPageBytes && i > 0 {
			break
		}
		ids = append(ids, e.ID)
	}
	return ids
}

// withData loads the data of each row's event, and truncates the rows at maxPageBytes.
func withData[T any](c storage.Conn, rows storage.Rows[T], eventOf func(*T) *delivery.Event) (storage.Rows[T], error) {
	ids := withinSizeLimit(rows.Items, eventOf)
	if len(ids) < len(rows.Items) {
		rows = storage.Rows[T]{Items: rows.Items[:len(ids)], More: true}
	}
	inList, list := c.Store.DB.InList(ids)
	fields := func(e *delivery.Event) []any { return []any{&e.ID, &e.Size, &e.Data} }
	loaded, err := storage.Collect(c, fields, "SELECT id, size, data FROM events WHERE id"+inList, list)
	byID := mapByID(loaded, eventID)
	for i := range rows.Items { // an event that was erased or pruned since it was listed now reads as erased
		e := eventOf(&rows.Items[i])
		e.Size = byID[e.ID].Size
		e.Data = byID[e.ID].Data
	}
	return rows, err
}
