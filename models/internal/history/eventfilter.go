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
	// Text is an id, an idempotency key, a domain that the event is about or under, or a whole value in its data.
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
	if err := w.setConditions(f); err != nil {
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

func (w *walk) setConditions(f EventFilter) error {
	var p storage.Problems
	w.conditions = slices.Concat(typeConditions(&p, f.Type), periodConditions("created_at", f.Since, f.Until))
	switch outcome := storage.Keyword(f.Outcome); {
	case outcome == "":
	case outcome == NoDelivery:
		w.where("delivery_count = 0")
	case slices.Contains(delivery.States, outcome):
		w.where("(SELECT count(*) FROM deliveries WHERE event_id = event.id AND "+delivery.StateUnindexed+" = ?) > 0", outcome)
	default:
		p.Addf("outcome", "choose pending, succeeded, failed, skipped or none")
	}
	return p.Err()
}
