package jobs

import (
	"context"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models"
)

// timerSlack is how much timer lateness the rate limit makes up for. Without it, high rates cannot be reached.
const timerSlack = time.Millisecond

type finishedSend struct {
	delivery int64
	err      error
}

// startDue starts as many due deliveries as there are slots for, and reports whether it started any.
func (l *lane) startDue(ctx context.Context) (started bool) {
	l.blockedSize = 0
	interval := l.policy.IntervalAfter(time.Since(l.startedAt))
	reserved := l.takeSlotsAndClaims(interval > 0)
	loaded, err := l.Store.LoadLane(ctx, reserved)
	l.setError(err)
	for _, id := range reserved {
		i := slices.IndexFunc(loaded, func(o models.Outgoing) bool { return o.Delivery.ID == id })
		if i < 0 || !l.policy.SameRules(loaded[i].Webhook.SendPolicy()) {
			l.slots.freeSlotAndClaim(l.webhook, id)
			l.due = nil // it is out of date
			continue
		}
		if l.start(loaded[i]) {
			started = true
		}
	}
	if started && interval > 0 {
		l.paceAt = max(l.paceAt, l.Store.Now().Add(-timerSlack)).Add(interval)
	}
	return started
}

// takeSlotsAndClaims removes deliveries from l.due, and takes a slot and a claim for each.
func (l *lane) takeSlotsAndClaims(onlyOne bool) (reserved []int64) {
	limit := len(l.due)
	if onlyOne {
		limit = 1
	}
	for len(l.due) > 0 && len(reserved) < limit && l.slots.takeSlot(l.webhook, false) {
		id := l.due[0]
		l.due = l.due[1:]
		if l.slots.claim(id) {
			reserved = append(reserved, id)
		} else {
			l.slots.freeSlot(l.webhook, false)
		}
	}
	return reserved
}

// start sends a reserved delivery in the background. It returns false if the event would exceed the memory limit.
func (l *lane) start(o models.Outgoing) bool {
	id := o.Delivery.ID
	releaseBytes, ok := l.slots.takeBytes(o)
	if !ok {
		l.slots.freeSlotAndClaim(o.Webhook, id)
		l.blockedSize = o.Size()
		return false
	}
	l.inFlight[id] = o.Delivery
	go func() {
		err := l.send(o, l.lease, func() {})
		releaseBytes()
		l.slots.freeSlotAndClaim(o.Webhook, id)
		l.finished <- finishedSend{id, err}
	}()
	return true
}

// finish must run on the lane's goroutine. Otherwise releaseLane could lease a delivery that has just been postponed.
func (l *lane) finish(f finishedSend) {
	l.setError(l.postponeIfUnsent(l.inFlight[f.delivery], f.err))
	delete(l.inFlight, f.delivery)
}
