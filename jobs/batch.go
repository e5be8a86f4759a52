package jobs

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/sealpost/sealpost/models"
)

// deliverBatch makes the first attempts of a batch, all at once, and records each as it ends. It never
// waits for a slot: a delivery whose webhook is busy or held moves to that webhook's lane.
func (r *Runner) deliverBatch(ctx context.Context, _ int64, task models.DeliverTask) (again bool, err error) {
	lease := r.lease.Load()
	if err := lease.check(); err != nil {
		return false, err
	}
	var unanswered atomic.Int32
	if !task.Test {
		done, ok := r.waitForRampUp(len(task.IDs), &unanswered)
		if !ok {
			return true, nil
		}
		defer done()
	}
	var claimed []int64
	for _, id := range task.IDs {
		if r.slots.claim(id) {
			claimed = append(claimed, id)
		} else {
			again = true // an earlier run of this job is still sending it
		}
	}
	outgoing, err := r.Store.LoadBatch(ctx, claimed)
	if err != nil {
		r.slots.unclaim(claimed...)
		return false, err
	}

	var sends errgroup.Group
	var toLane []models.Outgoing
	for _, o := range outgoing {
		release, admitted := r.admitFromBatch(o)
		switch {
		case admitted:
			claimed = slices.DeleteFunc(claimed, func(id int64) bool { return id == o.Delivery.ID }) // the goroutine below owns the claim now
			unanswered.Add(1)
			sends.Go(func() error {
				defer r.slots.unclaim(o.Delivery.ID)
				defer release()
				return r.postponeIfUnsent(o.Delivery, r.send(o, lease, func() { unanswered.Add(-1) }))
			})
		case o.Sendable() && o.Delivery.Test: // tests never go through the lane
			again = true
		default:
			toLane = append(toLane, o)
		}
	}
	r.slots.unclaim(claimed...)
	if len(toLane) > 0 {
		err = r.Store.Divert(ctx, toLane)
	}
	return again, errors.Join(err, sends.Wait())
}

// admitFromBatch takes a slot for a delivery that may be sent without going through its lane.
func (r *Runner) admitFromBatch(o models.Outgoing) (release func(), ok bool) {
	held := o.Webhook.Held() && !o.Delivery.Test
	if held || !o.Sendable() {
		return nil, false
	}
	return r.slots.takeSlotAndBytes(o)
}
