package history

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// maxSummarizedSize is the largest event whose data a list reads for its summary.
const maxSummarizedSize = 64 << 10

// DescribedEvent returns one of the account's events with its About and Outcome.
func (t *Tenant) DescribedEvent(ctx context.Context, id string) (delivery.Event, error) {
	event, err := delivery.NewTenant(t.permit).Event(ctx, id)
	if err != nil {
		return event, err
	}
	events := []delivery.Event{event}
	err = describeEvents(t.permit.Store.Reader(ctx), events, nil)
	return events[0], err
}

// describeEvents fills in each event's About and Outcome.
func describeEvents(c storage.Conn, events []delivery.Event, query terms.Query) error {
	ids := mapSlice(events, eventID)
	summaries, err := loadSummaries(c, ids, query)
	if err != nil {
		return err
	}
	outcomes, err := loadOutcomes(c, ids)
	for i, e := range events {
		events[i].About = summaries[e.ID]
		events[i].Outcome = outcomes[e.ID].Outcome
	}
	return err
}

// describeDeliveries fills in each delivery's About.
func describeDeliveries(c storage.Conn, deliveries []delivery.Delivery, query terms.Query) error {
	ids := mapSlice(deliveries, func(d delivery.Delivery) int64 { return d.EventID })
	summaries, err := loadSummaries(c, ids, query)
	for i, d := range deliveries {
		deliveries[i].About = summaries[d.EventID]
	}
	return err
}

func loadSummaries(c storage.Conn, events []int64, query terms.Query) (map[int64]string, error) {
	inList, list := c.Store.DB.InList(events)
	const columns = "SELECT id, cert_id, entity_id, domains, coalesce(length(fact), 0) > 0, CASE WHEN size <= ? THEN data END"
	fields := func(s *summaryInput) []any {
		return []any{&s.id, &s.certID, &s.entityID, &s.domains, &s.reported, &s.data}
	}
	inputs, err := storage.Collect(c, fields, columns+" FROM events WHERE id"+inList, maxSummarizedSize, list)
	summaries := make(map[int64]string, len(inputs))
	for _, s := range inputs {
		summaries[s.id] = s.summary(query)
	}
	return summaries, err
}

type eventOutcome struct {
	event int64
	delivery.Outcome
}

func loadOutcomes(c storage.Conn, events []int64) (map[int64]eventOutcome, error) {
	inList, list := c.Store.DB.InList(events)
	const counts = `SELECT event_id,
		count(CASE WHEN state = 'succeeded' THEN 1 END), count(CASE WHEN state = 'failed' THEN 1 END),
		count(CASE WHEN state = 'skipped' THEN 1 END), count(CASE WHEN state = 'pending' AND round = 0 THEN 1 END),
		count(CASE WHEN state = 'pending' AND round > 0 THEN 1 END)`
	fields := func(r *eventOutcome) []any {
		return []any{&r.event, &r.Succeeded, &r.Failed, &r.Skipped, &r.Pending, &r.Retrying}
	}
	rows, err := storage.Collect(c, fields, counts+" FROM deliveries WHERE event_id"+inList+" GROUP BY event_id", list)
	return mapByID(rows, func(r eventOutcome) int64 { return r.event }), err
}

// countAttempts fills in AttemptsCounted, so that a list opened from a count of attempts adds up to that count.
func countAttempts(c storage.Conn, found []delivery.Delivery, f DeliveryFilter) error {
	kind := storage.Keyword(f.Attempts)
	if kind == "" || len(found) == 0 {
		return nil
	}
	ids := mapSlice(found, deliveryID)
	query := c.Bun.NewSelect().Table("attempts").ColumnExpr("delivery_id, count(*) AS attempts").
		Where("delivery_id IN (?)", bun.List(ids)).Group("delivery_id")
	if kind != AnyAttempts {
		query.Where("(failure = '') = ?", kind == SucceededAttempts)
	}
	var counts []struct {
		DeliveryID int64
		Attempts   int
	}
	err := withConditions(query, periodConditions("started_at", f.Since, f.Until)).Scan(c.Ctx, &counts)
	for _, count := range counts {
		found[slices.Index(ids, count.DeliveryID)].AttemptsCounted = count.Attempts
	}
	return err
}

// Payload returns the event of a listed delivery, with its data.
func (t *Tenant) Payload(ctx context.Context, d delivery.Delivery) (e delivery.Event, err error) {
	c := t.permit.Store.Reader(ctx)
	err = delivery.WhereRef(t.selectRows(c, &e), delivery.EventPrefix, d.EventUID()).Scan(ctx)
	return e, storage.OrNotFound(err, "event", d.EventUID())
}

// Payloads is Payload for as many of the first deliveries as fit into maxPageBytes, and always for one.
// An event that has been pruned is the zero value.
func (t *Tenant) Payloads(ctx context.Context, deliveries []delivery.Delivery) ([]delivery.Event, error) {
	c := t.permit.Store.Reader(ctx)
	ids := mapSlice(deliveries, func(d delivery.Delivery) int64 { return d.EventID })
	byID, err := loadByID(c, withoutData(t.selectRows(c, (*delivery.Event)(nil))), ids, eventID)
	if err != nil {
		return nil, err
	}
	events := mapSlice(ids, func(id int64) delivery.Event { return byID[id] })
	rows, err := withData(c, storage.Rows[delivery.Event]{Items: events}, func(e *delivery.Event) *delivery.Event { return e })
	return rows.Items, err
}
