package jobs

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A backlog of batches is started gradually. A batch counts against rampUpDeliveries until it finishes, but only for
// receiverPatience if it still waits for a receiver, so that slow ones cannot hold back other batches. One that only waits
// for its commit counts for commitPatience: starting more would just use up the webhooks' slots.
const (
	rampUpDeliveries = 640 // ten full batches
	receiverPatience = 160 * time.Millisecond
	commitPatience   = 500 * time.Millisecond
)

// waitForRampUp waits until a batch may start. It returns false if that takes too long or a stop has begun.
func (r *Runner) waitForRampUp(deliveries int, unanswered *atomic.Int32) (done func(), ok bool) {
	ctx, cancel := context.WithTimeout(r.untilStop, startWindow)
	defer cancel()
	weight := int64(min(deliveries, rampUpDeliveries))
	if r.rampUp.Acquire(ctx, weight) != nil {
		return nil, false
	}
	release := sync.OnceFunc(func() { r.rampUp.Release(weight) })
	early := time.AfterFunc(receiverPatience, func() {
		if unanswered.Load() > 0 {
			release()
		}
	})
	late := time.AfterFunc(commitPatience, release)
	return func() {
		early.Stop()
		late.Stop()
		release()
	}, true
}
