package jobs

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models"
)

// docs/architecture.md lists the invariants of a lane.

const (
	// A lane reads prefetchSize due deliveries at a time. After prefetchTTL it reads them and the webhook again.
	prefetchSize = 128
	prefetchTTL  = 500 * time.Millisecond
	// maxPaceWait is the longest that a job sleeps for a rate limit or backoff. A longer wait is left to a new job.
	maxPaceWait = time.Second
)

// lane is one run of a webhook's lane job. Only that job's goroutine uses it.
type lane struct {
	*Runner
	job       int64
	startedAt time.Time
	// lease is from before the job first read that it owns the lane.
	lease *lease

	// webhook, policy and due are as of readAt. due holds the next deliveries to send.
	webhook *models.Webhook
	policy  models.SendPolicy
	due     []int64
	readAt  time.Time

	// idleSince is when the lane ran out of deliveries to send, or zero.
	idleSince time.Time
	// blockedSize is the size of the last event that exceeded the memory limit, or 0.
	blockedSize int
	// paceAt is the earliest time for the next request under the rate limit.
	paceAt models.Time

	inFlight map[int64]models.Delivery
	finished chan finishedSend
	// err is the first error that makes the whole job run again.
	err error
}

// runLane sends a webhook's due deliveries for up to startWindow, then releases the lane.
func (r *Runner) runLane(ctx context.Context, job int64, task models.LaneTask) (again bool, err error) {
	l := &lane{
		Runner:    r,
		job:       job,
		startedAt: time.Now(),
		lease:     r.lease.Load(),
		webhook:   &models.Webhook{ID: task.WebhookID},
		inFlight:  map[int64]models.Delivery{},
		finished:  make(chan finishedSend, unrecordedFactor*r.slots.perWebhook),
	}
	if owned := l.refresh(ctx); !owned {
		return false, l.err
	}
	for l.err == nil && l.untilStop.Err() == nil && time.Since(l.startedAt) < startWindow {
		if done := l.step(ctx); done {
			break
		}
	}
	l.releaseLane(ctx)
	l.waitForAll()
	return false, l.err
}

// step starts the deliveries that it can, or else waits for something to change. It returns true when the job should release the lane.
func (l *lane) step(ctx context.Context) (done bool) {
	for len(l.finished) > 0 {
		l.finish(<-l.finished)
	}
	if len(l.due) == 0 || time.Since(l.readAt) > prefetchTTL {
		if owned := l.refresh(ctx); !owned {
			return true
		}
	}
	if !l.policy.MaySend || l.err != nil {
		return true
	}
	if len(l.due) == 0 {
		return l.waitWhileIdle()
	}
	l.idleSince = time.Time{}

	pause := max(l.paceAt, l.policy.NotBefore).Sub(l.Store.Now())
	if pause > maxPaceWait {
		return true
	}
	if pause > 0 {
		l.wait(time.Now().Add(pause), nil)
		return false
	}
	if started := l.startDue(ctx); !started {
		l.waitForCapacity()
	}
	return false
}

// refresh reads the webhook and its due deliveries. It returns false if the job no longer owns the
// lane, or if the webhook could not be read, which sets l.err.
func (l *lane) refresh(ctx context.Context) (owned bool) {
	l.due = nil
	l.readAt = time.Now()
	w, owned, err := l.Store.LaneWebhook(ctx, l.webhook.ID, l.job)
	l.setError(err)
	if !owned {
		return false
	}
	l.setError(l.lease.check())
	l.webhook = &w
	l.policy = w.SendPolicy()
	if !l.policy.MaySend || l.policy.OneAtATime && len(l.inFlight) > 0 {
		return true
	}
	due, err := l.Store.DueInLane(ctx, w, prefetchSize+len(l.inFlight))
	l.setError(err)
	l.due = slices.DeleteFunc(due, func(id int64) bool {
		_, inFlight := l.inFlight[id]
		return inFlight
	})
	return true
}

// releaseLane passes the lane to a new job, or closes it. Deliveries that are still in flight are leased to this job.
func (l *lane) releaseLane(ctx context.Context) {
	l.waitWhileOrdered(ctx)
	if l.err != nil {
		return // this job runs again and still owns the lane
	}
	l.setError(l.Store.ReleaseLane(l.untilAbort, models.Release{
		Webhook:  *l.webhook,
		Job:      l.job,
		InFlight: slices.Collect(maps.Values(l.inFlight)),
		PaceAt:   l.paceAt,
	}))
}

func (l *lane) setError(err error) {
	if l.err == nil {
		l.err = err
	}
}
