package jobs

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/models"
)

const (
	// selfCheckInterval is how often a node looks for orphaned deliveries and compares its clock with the stored time.
	selfCheckInterval = time.Minute
	// The wall clock is sampled against the monotonic clock. If it has jumped between two samples, the check runs at once.
	clockSampleInterval = 250 * time.Millisecond
	clockJumpThreshold  = 2 * time.Second
)

// runSelfChecks is not a River job, because it repairs faults that keep jobs from running. Every node runs it, starting at once.
func (r *Runner) runSelfChecks() {
	var due time.Time
	var watch models.ClockWatch
	lastTick, lastClock := time.Now(), r.Queue.clock.Now()
	for {
		tick, clock := time.Now(), r.Queue.clock.Now()
		jump := clock.Sub(lastClock) - tick.Sub(lastTick)
		lastTick, lastClock = tick, clock
		watch.See(clock)
		if jump.Abs() > clockJumpThreshold || tick.After(due) {
			due = tick.Add(selfCheckInterval)
			if err := r.selfCheck(r.untilStop, &watch); err != nil && r.untilStop.Err() == nil {
				r.Queue.log.Warn("could not check the queue; trying again", "error", err)
				due = time.Now().Add(errorDelay)
			}
		}
		if !sleep(r.untilStop, clockSampleInterval) {
			return
		}
	}
}

func (r *Runner) selfCheck(ctx context.Context, watch *models.ClockWatch) error {
	back, err := r.Store.CheckClock(ctx, watch, r.Queue.river.MakeAllDue)
	if err != nil {
		return err
	}
	if back > 0 {
		r.Queue.log.Warn("the clock has gone back, or another node's is ahead; what was waiting has been timed anew", "by", back.Round(time.Second).String())
	}
	if err := r.Queue.river.ResetFutureClaims(ctx); err != nil {
		return err
	}
	_, err = r.runSteps(func() (bool, error) { return r.repairOrphans(ctx) })
	return err
}
