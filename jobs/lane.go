package jobs

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models"
)

// docs/architecture.md lists what must always be true of a lane.

const (
	// laneLookahead is how many due deliveries a lane reads at a time, and lookaheadLife how long it
	// goes by them before it reads the webhook again.
	laneLookahead = 128
	lookaheadLife = 500 * time.Millisecond
	// laneLinger is how long a lane with nothing more to send waits for its answers. After that it
	// hands the lane on, so that new work gets a new job and this one need not look for any.
	laneLinger = 100 * time.Millisecond
	// maxPause is the longest that a job waits for its pace; beyond that it leaves the wait to a new job.
	maxPause = time.Second
	// lanePatience is how long into its run a job may wait for a slot or an ordered request. It
	// leaves time for the hand-over within jobTimeout.
	lanePatience = jobTimeout - 10*time.Second
	// timerSlack is how much lateness the pace makes up for. Without it, high rates are out of reach.
	timerSlack = time.Millisecond
)

// lane is one run of a webhook's lane job. Only the goroutine of that job touches it.
type lane struct {
	*Runner
	job     int64
	began   time.Time
	webhook *models.Webhook

	// due is the lookahead: the next deliveries to send, as of readAt.
	due    []int64
	readAt time.Time
	// emptySince is since when there has been nothing to send, or zero.
	emptySince time.Time
	// refusedSize is the size of the event that last found no room in memory, or 0.
	refusedSize int
	// paceAt is the earliest time for the next request under the rate limit.
	paceAt models.Time

	inFlight map[int64]models.Delivery
	finished chan finishedSend
	// err is the first of the errors for which the whole job runs again.
	err error
}

type finishedSend struct {
	delivery int64
	err      error
}

// drainLane sends what is due in a webhook's lane for up to startWindow, then hands the lane on.
func (r *Runner) drainLane(ctx context.Context, job int64, task models.LaneTask) (again bool, err error) {
	l := &lane{
		Runner:   r,
		job:      job,
		began:    time.Now(),
		webhook:  &models.Webhook{ID: task.WebhookID},
		inFlight: map[int64]models.Delivery{},
		finished: make(chan finishedSend, r.slots.perWebhook),
	}
	if owned := l.refresh(ctx); !owned {
		return false, l.err
	}
	for l.mayStart() {
		if leave := l.step(ctx); leave {
			break
		}
	}
	l.handOn(ctx)
	l.awaitAll()
	return false, l.err
}

func (l *lane) mayStart() bool {
	return l.err == nil && l.draining.Err() == nil && time.Since(l.began) < startWindow
}

// step starts what it can, or waits until it might. It returns true when the job should leave the lane.
func (l *lane) step(ctx context.Context) (leave bool) {
	l.collectFinished()
	if l.stale() {
		if owned := l.refresh(ctx); !owned {
			return true
		}
	}
	if !l.webhook.Active() || l.err != nil {
		return true
	}
	if len(l.due) == 0 {
		return l.awaitAnswers()
	}
	l.emptySince = time.Time{}

	pause := max(l.paceAt, l.webhook.PaceAt).Sub(l.Store.Now())
	if pause > maxPause {
		return true
	}
	if pause > 0 {
		l.wait(time.Now().Add(pause), nil)
		return false
	}
	if started := l.start(ctx); !started {
		l.awaitRoom()
	}
	return false
}

// awaitRoom is the wait of a lane that had something due and could start none of it.
func (l *lane) awaitRoom() {
	switch {
	case l.refusedSize > 0 && len(l.due) > 0:
		// An event was too large for the memory that is left. The next may be smaller.
	case l.refusedSize > 0:
		// All were too large. Look again soon, because a smaller one may come.
		l.waitWatched(time.Now().Add(lookaheadLife), &waiter{wantsRoom: true, size: l.refusedSize})
	case len(l.due) > 0:
		// There was no slot.
		l.waitWatched(l.began.Add(lanePatience), &waiter{wantsRoom: true})
	default:
		// They had changed since they were read, or another job on this node is just done with them.
		l.wait(time.Now().Add(roomTick), nil)
	}
}

// awaitAnswers is the step of a lane that has nothing to send just now.
func (l *lane) awaitAnswers() (leave bool) {
	if len(l.inFlight) == 0 {
		return true
	}
	if l.webhook.Ordered { // nothing can follow until the answer has come, in this job or another
		l.waitWatched(l.began.Add(lanePatience), &waiter{})
		return false
	}
	if l.webhook.OneAtATime() { // if this probe hangs, the next job sends another
		l.waitWatched(l.began.Add(startWindow), &waiter{})
		return false
	}
	// Quick answers save the hand-over its leases, so give them a moment.
	if l.emptySince.IsZero() {
		l.emptySince = time.Now()
	}
	if time.Since(l.emptySince) >= laneLinger {
		return true
	}
	l.wait(l.emptySince.Add(laneLinger), nil)
	return false
}

func (l *lane) stale() bool { return len(l.due) == 0 || time.Since(l.readAt) > lookaheadLife }

// refresh reads the webhook and what is due. It returns false if the job no longer owns the lane, or
// cannot tell; l.err then says why.
func (l *lane) refresh(ctx context.Context) (owned bool) {
	l.due = nil
	l.readAt = time.Now()
	w, owned, err := l.Store.LaneWebhook(ctx, l.webhook.ID, l.job)
	l.fail(err)
	if !owned {
		return false
	}
	l.webhook = &w
	if !w.Active() || w.OneAtATime() && len(l.inFlight) > 0 {
		return true
	}
	due, err := l.Store.DueInLane(ctx, w, laneLookahead+len(l.inFlight))
	l.fail(err)
	l.due = slices.DeleteFunc(due, l.isInFlight)
	return true
}

func (l *lane) isInFlight(delivery int64) bool {
	_, found := l.inFlight[delivery]
	return found
}

// start sends as many due deliveries as there are slots for, and reports whether there was any.
func (l *lane) start(ctx context.Context) (started bool) {
	l.refusedSize = 0
	reserved := l.reserve()
	loaded, err := l.Store.LoadLane(ctx, reserved)
	l.fail(err)
	for _, id := range reserved {
		i := slices.IndexFunc(loaded, func(o models.Outgoing) bool { return o.Delivery.ID == id })
		if i < 0 || !sameRules(l.webhook, loaded[i].Webhook) {
			l.slots.unreserve(l.webhook, id)
			l.due = nil // the lookahead is out of date
			continue
		}
		if l.launch(loaded[i]) {
			started = true
		}
	}
	if started && l.webhook.RateLimit > 0 {
		gap := time.Second / time.Duration(l.webhook.RateLimit)
		l.paceAt = max(l.paceAt, l.Store.Now().Add(-timerSlack)).Add(gap)
	}
	return started
}

// reserve takes deliveries from the lookahead, with a slot and a claim for each.
func (l *lane) reserve() (reserved []int64) {
	most := len(l.due)
	if l.webhook.RateLimit > 0 {
		most = 1
	}
	for len(l.due) > 0 && len(reserved) < most {
		if !l.slots.acquire(l.webhook, false) {
			break
		}
		id := l.due[0]
		l.due = l.due[1:]
		if l.slots.claim(id) {
			reserved = append(reserved, id)
		} else {
			l.slots.release(l.webhook, false)
		}
	}
	return reserved
}

// launch sends a reserved delivery in the background. It returns false if its event has no room in memory.
func (l *lane) launch(o models.Outgoing) bool {
	id := o.Delivery.ID
	releaseBytes, ok := l.slots.reserveBytes(o)
	if !ok {
		l.slots.unreserve(o.Webhook, id)
		l.refusedSize = o.Size()
		return false
	}
	l.inFlight[id] = o.Delivery
	go func() {
		err := l.send(o)
		releaseBytes()
		l.slots.unreserve(o.Webhook, id)
		l.finished <- finishedSend{id, err}
	}()
	return true
}

// sameRules reports whether two readings of a webhook agree on what may be sent, and when.
func sameRules(a, b *models.Webhook) bool {
	return a.Active() == b.Active() &&
		a.Ordered == b.Ordered &&
		a.RateLimit == b.RateLimit &&
		a.CircuitOpen() == b.CircuitOpen() &&
		a.Stalled() == b.Stalled()
}

// handOn gives the lane to a new job, or closes it. Requests that are still in flight are leased to this one.
func (l *lane) handOn(ctx context.Context) {
	l.awaitOrdered(ctx)
	if l.err != nil {
		return // this job will run again, and still own the lane
	}
	l.fail(l.Store.ReleaseLane(l.sending, models.Release{
		Webhook:  *l.webhook,
		Job:      l.job,
		InFlight: slices.Collect(maps.Values(l.inFlight)),
		PaceAt:   l.paceAt,
	}))
}

// awaitOrdered waits for the requests in flight, for as long as the webhook is ordered. A successor could
// not send anything beside them, so it need not exist yet.
func (l *lane) awaitOrdered(ctx context.Context) {
	for l.webhook.Ordered && len(l.inFlight) > 0 {
		if l.err != nil || l.draining.Err() != nil {
			l.awaitAll()
			return
		}
		l.waitWatched(time.Now().Add(startWindow), &waiter{})
		if len(l.inFlight) > 0 && !l.refresh(ctx) {
			return
		}
	}
}

// wait ends at the deadline, when a request finishes, when a stop begins or when woken is closed.
func (l *lane) wait(deadline time.Time, woken <-chan struct{}) {
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case f := <-l.finished:
		l.finish(f)
	case <-timer.C:
	case <-woken:
	case <-l.draining.Done():
	}
}

// waitWatched is a wait that may be long. It also ends when the webhook changes, or what the waiter wants is there.
func (l *lane) waitWatched(deadline time.Time, w *waiter) {
	w.webhook = l.webhook
	w.woken = make(chan struct{})
	l.watcher.add(w)
	defer l.watcher.wake(w)
	l.wait(deadline, w.woken)
}

func (l *lane) collectFinished() {
	for len(l.finished) > 0 {
		l.finish(<-l.finished)
	}
}

func (l *lane) awaitAll() {
	for len(l.inFlight) > 0 {
		l.finish(<-l.finished)
	}
}

// finish postpones on the lane's own goroutine, so that handOn cannot lease a delivery that has just been postponed.
func (l *lane) finish(f finishedSend) {
	l.fail(l.postponeIfStalled(l.inFlight[f.delivery], f.err))
	delete(l.inFlight, f.delivery)
}

func (l *lane) fail(err error) {
	if l.err == nil {
		l.err = err
	}
}
