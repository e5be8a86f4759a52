package jobs

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/rivertype"

	"github.com/sealpost/sealpost/internal/mailer"
	"github.com/sealpost/sealpost/internal/trouble"
	"github.com/sealpost/sealpost/models"
)

// every schedules a task, at the start too, and not while its last run is unfinished.
func every(interval time.Duration, task models.Task) *river.PeriodicJob {
	return river.NewPeriodicJob(river.PeriodicInterval(interval), func() (river.JobArgs, *river.InsertOpts) {
		options := optionsFor(task)
		options.UniqueOpts.ByState = []rivertype.JobState{
			rivertype.JobStateAvailable, rivertype.JobStatePending, rivertype.JobStateRunning, rivertype.JobStateScheduled,
		}
		return task, options
	}, &river.PeriodicJobOpts{RunOnStart: true})
}

func pruneInterval(retention time.Duration) time.Duration {
	return min(max(retention/4, time.Second), time.Minute)
}

// inSteps repeats a small step until it is done. It leaves the rest to the job's next run once
// startWindow has passed, which keeps jobs short enough to be rescued soon.
func (r *Runner) inSteps(step func() (more bool, err error)) (again bool, err error) {
	for start := time.Now(); time.Since(start) < startWindow && r.draining.Err() == nil; {
		if more, err := step(); err != nil || !more {
			return false, err
		}
	}
	return true, nil
}

func (r *Runner) recover(ctx context.Context, _ int64, task models.RecoverTask) (bool, error) {
	return r.inSteps(func() (bool, error) { return r.Store.AdvanceRecovery(ctx, task.RecoveryID) })
}

func (r *Runner) purge(ctx context.Context, _ int64, task models.PurgeTask) (bool, error) {
	return r.inSteps(func() (bool, error) { return r.Store.PurgeStep(ctx, task.AccountID) })
}

func (r *Runner) expire(ctx context.Context, _ int64, _ models.ExpireTask) (bool, error) {
	return r.inSteps(func() (bool, error) { return r.Store.ExpireStep(ctx) })
}

// prune keeps its place between runs, so that old events that must be spared cannot hold it up for ever.
func (r *Runner) prune(ctx context.Context, _ int64, _ models.PruneTask) (bool, error) {
	again, err := r.inSteps(func() (bool, error) {
		next, err := r.Store.PruneStep(ctx, r.Retention, r.prunedTo.Load())
		if err == nil {
			r.prunedTo.Store(next)
		}
		return next != 0, err
	})
	if again || err != nil {
		return again, err
	}
	return false, r.Store.Tidy(ctx, r.Retention)
}

func (r *Runner) alert(ctx context.Context, _ int64, task models.AlertTask) (bool, error) {
	return false, r.Store.PublishAlert(ctx, task.Alert)
}

// While the mail server is out, a message uses no attempt for mailPatience, the life of an invitation.
const (
	mailPatience = 7 * 24 * time.Hour
	maxMailPause = 5 * time.Minute
)

// mail fails like an ordinary River job when the server refuses the message, which it may do for good.
func (r *Runner) mail(ctx context.Context, job *river.Job[models.MailTask]) error {
	if r.Mailer == nil {
		return errors.New("this node has no --smtp")
	}
	m, err := r.Store.OpenMail(job.Args)
	if err != nil {
		return err
	}
	ctx, cancel := r.untilAbort(ctx)
	defer cancel()
	// Sealing is random, so the digest is this message's alone, and the same for every try.
	id := fmt.Sprintf("%.16x", sha256.Sum256(job.Args.Sealed))
	err = r.Mailer.Deliver(ctx, mailer.Message{ID: id, To: m.To, Subject: m.Subject, Body: m.Body})
	if age := r.Queue.clock.Now().Sub(job.CreatedAt); errors.Is(err, mailer.ErrServer) && age < mailPatience {
		r.Store.Trouble().Add(trouble.Mail, err)
		return river.JobSnooze(min(max(age/4, time.Second), maxMailPause))
	}
	if err != nil {
		r.Queue.log.Error("could not send an e-mail", "attempt", job.Attempt, "error", err)
	}
	return err
}
