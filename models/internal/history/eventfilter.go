package history

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// EventFilter selects events. Empty fields match everything.
type EventFilter struct {
	// Text is an id, an alias, a channel, an idempotency key, one of the event's domains or a parent of one, or a whole
	// value in its data.
	Text string
	// Type is a name, or a prefix such as certificate.*.
	Type string
	// Outcome is a state that one of the event's deliveries is in, or NoDelivery.
	Outcome      delivery.State
	Since, Until time.Time
}

// NoDelivery is the outcome of an event that matched no webhook.
const NoDelivery delivery.State = "none"

// newEventScanner returns a scanner over the events that match the filter and have an id below before. 0 means no limit.
func newEventScanner(c storage.Conn, account int64, f EventFilter, before int64) (s *eventScanner, err error) {
	s = &eventScanner{c: c, account: account, query: terms.Parse(f.Text), budget: listBudget}
	if s.conditions, err = f.conditions(); err != nil {
		return nil, err
	}
	if s.floor, s.position, err = idRange(c, "events", f.Since, f.Until); err != nil {
		return nil, err
	}
	if before > 0 {
		s.position = min(s.position, before)
	}
	if len(s.query) == 0 {
		return s, nil
	}
	s.budget = searchBudget
	if s.idMatch, err = eventRowByID(c, extractID(c.Store, f.Text)); err != nil {
		return nil, err
	}
	s.indexedTo, err = indexedTo(c)
	return s, err
}

func (f EventFilter) Check() error {
	_, err := f.conditions()
	return err
}

// conditions returns the conditions for the whole filter except Text.
func (f EventFilter) conditions() ([]condition, error) {
	var p storage.Problems
	conditions := slices.Concat(
		typeConditions(&p, f.Type),
		periodConditions("created_at", f.Since, f.Until),
		outcomeConditions(&p, storage.Keyword(f.Outcome)),
	)
	return conditions, p.Err()
}

func outcomeConditions(p *storage.Problems, outcome delivery.State) []condition {
	// A count, unlike EXISTS, cannot be turned into a join that reads all deliveries.
	const inState = "(SELECT count(*) FROM deliveries WHERE event_id = event.id AND " + delivery.StateUnindexed + " = ?) > 0"
	switch {
	case outcome == NoDelivery:
		return []condition{{"delivery_count = 0", nil}}
	case slices.Contains(delivery.States, outcome):
		return []condition{{inState, []any{outcome}}}
	case outcome != "":
		p.Addf("outcome", "choose pending, succeeded, failed, skipped or none")
	}
	return nil
}
