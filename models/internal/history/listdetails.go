package history

import (
	"context"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// maxDescribed is the size past which a list does not read an event's data.
const maxDescribed = 64 << 10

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
	ids := make([]int64, len(events))
	for i, e := range events {
		ids[i] = e.ID
	}
	about, err := loadAbout(c, ids, query)
	if err != nil {
		return err
	}
	outcomes, err := loadOutcomes(c, ids)
	for i, e := range events {
		events[i].About = about[e.ID]
		events[i].Outcome = outcomes[e.ID]
	}
	return err
}

// describeDeliveries fills in each delivery's About.
func describeDeliveries(c storage.Conn, deliveries []delivery.Delivery, query terms.Query) error {
	ids := make([]int64, len(deliveries))
	for i, d := range deliveries {
		ids[i] = d.EventID
	}
	about, err := loadAbout(c, ids, query)
	for i, d := range deliveries {
		deliveries[i].About = about[d.EventID]
	}
	return err
}

func loadAbout(c storage.Conn, events []int64, query terms.Query) (map[int64]string, error) {
	inList, list := c.Store.DB.InList(events)
	const columns = "SELECT id, cert_id, entity_id, domains, coalesce(length(fact), 0) > 0, CASE WHEN size <= ? THEN data END"
	fields := func(s *subject) []any { return []any{&s.id, &s.certID, &s.entityID, &s.domains, &s.reported, &s.data} }
	subjects, err := storage.Collect(c, fields, columns+" FROM events WHERE id"+inList, maxDescribed, list)
	about := make(map[int64]string, len(subjects))
	for _, s := range subjects {
		about[s.id] = s.about(query)
	}
	return about, err
}

func loadOutcomes(c storage.Conn, events []int64) (map[int64]delivery.Outcome, error) {
	type row struct {
		event int64
		delivery.Outcome
	}
	inList, list := c.Store.DB.InList(events)
	const counts = `SELECT event_id,
		count(CASE WHEN state = 'succeeded' THEN 1 END), count(CASE WHEN state = 'failed' THEN 1 END),
		count(CASE WHEN state = 'skipped' THEN 1 END), count(CASE WHEN state = 'pending' AND round = 0 THEN 1 END),
		count(CASE WHEN state = 'pending' AND round > 0 THEN 1 END)`
	fields := func(r *row) []any {
		return []any{&r.event, &r.Succeeded, &r.Failed, &r.Skipped, &r.Pending, &r.Retrying}
	}
	rows, err := storage.Collect(c, fields, counts+" FROM deliveries WHERE event_id"+inList+" GROUP BY event_id", list)
	outcomes := make(map[int64]delivery.Outcome, len(rows))
	for _, r := range rows {
		outcomes[r.event] = r.Outcome
	}
	return outcomes, err
}
