package jobs

import (
	"context"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/rivertype"

	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models"
)

// periodicJob runs a task at start-up and then at an interval, unless its previous run is unfinished.
func periodicJob(interval time.Duration, task models.Task) *river.PeriodicJob {
	return river.NewPeriodicJob(river.PeriodicInterval(interval), func() (river.JobArgs, *river.InsertOpts) {
		options := jobOf(task).Options
		options.UniqueOpts.ByState = []rivertype.JobState{
			rivertype.JobStateAvailable, rivertype.JobStatePending, rivertype.JobStateRunning, rivertype.JobStateScheduled,
		}
		return task, options
	}, &river.PeriodicJobOpts{RunOnStart: true})
}

// pruneInterval keeps history from outliving a short retention by more than a quarter.
func pruneInterval(retention time.Duration) time.Duration {
	return min(max(retention/4, time.Second), time.Minute)
}

// runSteps repeats a small step until it is done. It leaves the rest to the job's next run once
// startWindow has passed, which keeps jobs short enough to be rescued soon.
func (r *Runner) runSteps(step func() (more bool, err error)) (again bool, err error) {
	for start := time.Now(); time.Since(start) < startWindow && r.untilStop.Err() == nil; {
		if more, err := step(); err != nil || !more {
			return false, err
		}
	}
	return true, nil
}

func (r *Runner) resumeLanes(ctx context.Context, _ int64, task models.ResumeTask) (bool, error) {
	return false, r.Store.ResumeStep(ctx, task)
}

func (r *Runner) advanceOperation(ctx context.Context, _ int64, task models.OperationTask) (bool, error) {
	return r.runSteps(func() (bool, error) { return r.Store.AdvanceOperation(ctx, task.OperationID) })
}

func (r *Runner) advanceRecovery(ctx context.Context, _ int64, task models.RecoverTask) (bool, error) {
	return r.Store.AdvanceRecovery(ctx, task.RecoveryID)
}

func (r *Runner) purgeAccount(ctx context.Context, _ int64, task models.PurgeTask) (bool, error) {
	return r.runSteps(func() (bool, error) { return r.Store.PurgeStep(ctx, task.AccountID) })
}

// indexInterval limits the number of unindexed events, which a search must read one by one.
const indexInterval = 5 * time.Second

// indexEvents also brings the charts up to date. A job of its own would fail on a node of an earlier release.
func (r *Runner) indexEvents(ctx context.Context, _ int64, _ models.IndexTask) (bool, error) {
	if _, err := r.runSteps(func() (bool, error) { return r.Store.MergeStatsStep(ctx) }); err != nil {
		return false, err
	}
	return r.runSteps(func() (bool, error) { return r.Store.IndexStep(ctx) })
}

// erasureInterval is how late an event's data can be erased.
var erasureInterval = testmode.Timeout(5 * time.Second)

// eraseDue is not a River job, because a node of an earlier release would take it and fail. Every node runs it.
func (r *Runner) eraseDue(ctx context.Context) error {
	for ctx.Err() == nil {
		if more, err := r.Store.EraseDueStep(ctx); err != nil || !more {
			return err
		}
	}
	return nil
}

func (r *Runner) raiseAlarms(ctx context.Context, _ int64, _ models.ExpireTask) (bool, error) {
	return r.runSteps(func() (bool, error) { return r.Store.ExpireStep(ctx) })
}

func (r *Runner) scheduleRetentionChanges(ctx context.Context) error {
	for log, retention := range map[models.Log]time.Duration{models.EventLog: r.Retention, models.AuditLog: r.AuditRetention} {
		change, err := r.Store.ProposeRetention(ctx, log, retention)
		if err != nil {
			return err
		}
		if change.Waits(r.Store.Now()) {
			r.Log.Warn(log.Flag()+" would delete much of what is stored, so it waits an hour; if it is a slip, restart with the right value",
				"old", change.Old(), "new", retention.String(), "takes_effect", change.At.Std().Format(time.RFC3339))
		}
	}
	return nil
}

// pruneHistory continues where its last run stopped, so that old events that cannot be deleted yet do not block it forever.
// It also counts the usage, after it has freed what space it can.
func (r *Runner) pruneHistory(ctx context.Context, _ int64, _ models.PruneTask) (bool, error) {
	retention, err := r.Store.RetentionInForce(ctx, models.EventLog, r.Retention)
	if err != nil {
		return false, err
	}
	again, err := r.runSteps(func() (bool, error) {
		next, err := r.Store.PruneStep(ctx, retention, r.prunedTo.Load())
		if err == nil {
			r.prunedTo.Store(next)
		}
		return next != 0, err
	})
	if again || err != nil {
		return again, err
	}
	if again, err := r.runSteps(func() (bool, error) { return r.Store.CountUsageStep(ctx) }); again || err != nil {
		return again, err
	}
	if err := r.Store.DeleteExpired(ctx, retention); err != nil || r.AuditRetention == 0 {
		return false, err
	}
	if retention, err = r.Store.RetentionInForce(ctx, models.AuditLog, r.AuditRetention); err != nil {
		return false, err
	}
	return r.runSteps(func() (bool, error) { return r.Store.PruneAuditStep(ctx, retention) })
}

// saveNodeState is not a River job, because every node must run it. It runs once more at a stop.
func (r *Runner) saveNodeState() {
	const timeout = 2 * time.Second // a stop waits for it
	for stopping := false; !stopping; {
		stopping = !sleep(r.untilStop, models.KeyUseDelay)
		ctx, cancel := context.WithTimeout(r.untilAbort, timeout)
		if err := r.Store.SaveNodeState(ctx); err != nil {
			r.Queue.log.Warn("could not store when keys were last used", "error", err)
		}
		cancel()
	}
}

func (r *Runner) publishAlert(ctx context.Context, _ int64, task models.AlertTask) (bool, error) {
	return false, r.Store.PublishAlert(ctx, task.Alert)
}

func (r *Runner) hideURL(ctx context.Context, _ int64, task models.HideURLTask) (bool, error) {
	return false, r.Store.HideURLStep(ctx, task)
}
