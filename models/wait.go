package models

// Hold is what keeps a delivery that is due from being sent.
type Hold string

// The holds. The values are part of the API.
const (
	HoldTrouble   Hold = "own_trouble"
	HoldCircuit   Hold = "circuit_open"
	HoldOrder     Hold = "ordered"
	HoldRateLimit Hold = "rate_limit"
	HoldCap       Hold = "concurrency"
)

// Wait explains why a delivery has not been sent yet. The zero value means that nothing holds it.
type Wait struct {
	Hold Hold
	// Behind is the delivery at the head of an ordered webhook's line.
	Behind string
}

// Hold says what, if anything, holds the webhook's deliveries back.
func (w Webhook) Hold() Hold {
	switch {
	case w.Stalled():
		return HoldTrouble
	case w.CircuitOpen():
		return HoldCircuit
	case w.Ordered:
		return HoldOrder
	case w.RateLimit > 0:
		return HoldRateLimit
	case w.Congested:
		return HoldCap
	}
	return ""
}

// Overdue reports whether the delivery is due and waits in its webhook's lane.
func (d Delivery) Overdue(now Time) bool { return d.Route == routeLane && d.DueAt <= now }

func (c conn) waitOf(d Delivery, w Webhook) (Wait, error) {
	if !d.Overdue(c.store.Now()) {
		return Wait{}, nil
	}
	if w.Hold() != HoldOrder {
		return Wait{Hold: w.Hold()}, nil
	}
	head, found, err := c.head(w.ID)
	if !found { // a recovery is still queueing older ones
		return Wait{Hold: HoldOrder}, err
	}
	if head.ID != d.ID {
		return Wait{Hold: HoldOrder, Behind: head.UID()}, nil
	}
	w.Ordered = false
	return Wait{Hold: w.Hold()}, err
}
