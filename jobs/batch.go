package jobs

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sealpost/sealpost/models"
)

// A backlog of batches starts a few at a time. A batch counts as starting until it is done or
// startingFor has passed, so quick receivers set the pace and slow ones do not.
const (
	maxStarting = 384 // deliveries: twelve full batches
	startingFor = 100 * time.Millisecond
)

// deliverBatch makes the first attempts of a batch, all at once, and records each as it ends. It waits
// for no slot: a delivery whose webhook is busy or held back goes to that webhook's lane.
func (r *Runner) deliverBatch(ctx context.Context, _ int64, task models.DeliverTask) (again bool, err error) {
	if !task.Test {
		endTurn, ok := r.awaitTurn(len(task.IDs))
		if !ok {
			return true, nil
		}
		defer endTurn()
	}
	var claimed []int64
	for _, id := range task.IDs {
		if r.slots.claim(id) {
			claimed = append(claimed, id)
		} else {
			again = true // an earlier run of this job is still at work on it
		}
	}
	outgoing, err := r.Store.LoadBatch(ctx, claimed)
	if err != nil {
		r.slots.unclaim(claimed...)
		return false, err
	}

	var sends errgroup.Group
	var diverted []models.Outgoing
	for _, o := range outgoing {
		release, admitted := r.admitFromBatch(o)
		switch {
		case admitted:
			claimed = slices.DeleteFunc(claimed, func(id int64) bool { return id == o.Delivery.ID }) // its send has the claim now
			sends.Go(func() error {
				defer r.slots.unclaim(o.Delivery.ID)
				defer release()
				return r.postponeIfStalled(o.Delivery, r.send(o))
			})
		case o.Sendable() && o.Delivery.Test: // a test has no lane to wait in
			again = true
		default:
			diverted = append(diverted, o)
		}
	}
	r.slots.unclaim(claimed...)
	if len(diverted) > 0 {
		err = r.Store.Divert(ctx, diverted)
	}
	return again, errors.Join(err, sends.Wait())
}

// admitFromBatch takes a slot for a delivery that may be sent without going through its lane.
func (r *Runner) admitFromBatch(o models.Outgoing) (release func(), ok bool) {
	heldBack := o.Webhook.Held() && !o.Delivery.Test
	if heldBack || !o.Sendable() {
		return nil, false
	}
	return r.slots.admit(o)
}

// awaitTurn waits for a batch's turn. It returns false if that takes too long or a stop has begun.
func (r *Runner) awaitTurn(deliveries int) (endTurn func(), ok bool) {
	ctx, cancel := context.WithTimeout(r.draining, startWindow)
	defer cancel()
	weight := int64(min(deliveries, maxStarting))
	if r.starting.Acquire(ctx, weight) != nil {
		return nil, false
	}
	release := sync.OnceFunc(func() { r.starting.Release(weight) })
	timer := time.AfterFunc(startingFor, release)
	return func() {
		timer.Stop()
		release()
	}, true
}
