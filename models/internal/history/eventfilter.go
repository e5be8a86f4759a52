package history

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// EventFilter narrows a list of events. Empty fields take everything.
type EventFilter struct {
	// Text is an id, an alias, a channel, an idempotency key, a domain that the event is about or under, or a whole value in its data.
	Text string
	// Type is a name, or a prefix such as certificate.*.
	Type string
	// Outcome is a state that one of the event's deliveries is in, or NoDelivery.
	Outcome      delivery.State
	Since, Until time.Time
}

// NoDelivery is the outcome of an event that no webhook took.
const NoDelivery delivery.State = "none"

// startWalk returns a walk over the events that match the filter and are below an id, or over all for 0.
func startWalk(c storage.Conn, account int64, f EventFilter, before int64) (w *walk, err error) {
	w = &walk{c: c, account: account, query: terms.Parse(f.Text), workLeft: listWork}
	if w.conditions, err = f.conditions(); err != nil {
		return nil, err
	}
	if w.floor, w.position, err = idRange(c, "events", f.Since, f.Until); err != nil {
		return nil, err
	}
	if before > 0 {
		w.position = min(w.position, before)
	}
	if len(w.query) == 0 {
		return w, nil
	}
	w.workLeft = stepWork
	if w.named, err = namedEvent(c, pastedID(c.Store, f.Text)); err != nil {
		return nil, err
	}
	w.indexedTo, err = indexedTo(c)
	return w, err
}

// Check returns what is wrong with the filter.
func (f EventFilter) Check() error {
	_, err := f.conditions()
	return err
}

// conditions returns the whole filter but its Text.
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
