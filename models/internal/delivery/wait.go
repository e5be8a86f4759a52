package delivery

import (
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Wait explains why a delivery has not been sent yet. The zero value means that nothing holds it.
type Wait struct {
	Hold webhooks.Hold
	// Behind is the id of the older delivery that an ordered webhook must finish first.
	Behind string
}

// Overdue reports whether the delivery is due and waits in its webhook's lane.
func (d Delivery) Overdue(now storage.Time) bool { return d.Route == routeLane && d.DueAt <= now }

func waitOf(c storage.Conn, d Delivery, w webhooks.Webhook) (Wait, error) {
	if !d.Overdue(c.Store.Now()) {
		return Wait{}, nil
	}
	if hold := w.Hold(); hold != webhooks.HoldOrder {
		return Wait{Hold: hold}, nil
	}
	head, found, err := findHead(c, w.ID)
	if !found { // a recovery is still queueing older ones
		return Wait{Hold: webhooks.HoldOrder}, err
	}
	if head.ID != d.ID {
		return Wait{Hold: webhooks.HoldOrder, Behind: head.UID()}, nil
	}
	w.Ordered = false // the delivery is the oldest, so report the next hold
	return Wait{Hold: w.Hold()}, err
}
