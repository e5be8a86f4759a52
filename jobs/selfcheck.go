package jobs

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/models"
)

const (
	// checkInterval is how often a node looks for orphans, and compares its clock with the time that is stored.
	checkInterval = time.Minute
	// A clock that has moved by clockStep more or less than a clockTick has lasted has been set, which calls for a check at once.
	clockTick = 250 * time.Millisecond
	clockStep = 2 * time.Second
)

// keepChecking is no job, because it mends what would keep jobs from running. Every node does it, from its start.
func (r *Runner) keepChecking() {
	ticks := time.NewTicker(clockTick)
	defer ticks.Stop()
	var due time.Time
	var watch models.ClockWatch
	lastTick, lastClock := time.Now(), r.Queue.clock.Now()
	for {
		tick, clock := time.Now(), r.Queue.clock.Now()
		step := clock.Sub(lastClock) - tick.Sub(lastTick)
		lastTick, lastClock = tick, clock
		watch.See(clock)
		if step.Abs() > clockStep || tick.After(due) {
			due = tick.Add(checkInterval)
			if err := r.check(r.draining, &watch); err != nil && r.draining.Err() == nil {
				r.Queue.log.Warn("could not check the queue; trying again", "error", err)
				due = time.Now().Add(errorDelay)
			}
		}
		select {
		case <-r.draining.Done():
			return
		case <-ticks.C:
		}
	}
}

func (r *Runner) check(ctx context.Context, watch *models.ClockWatch) error {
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
	_, err = r.inSteps(func() (bool, error) { return r.adoptOrphans(ctx) })
	return err
}
