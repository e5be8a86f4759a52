package jobs

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models"
)

const (
	laneLookahead = 128
	// laneTick is how often a lane that waits for slow answers looks for new work.
	laneTick = 100 * time.Millisecond
	// slotTick is how often a lane that has no slot at all asks for one.
	slotTick = 20 * time.Millisecond
	// laneRefresh is how long a lane goes by its lookahead before it reads the webhook again.
	laneRefresh = 500 * time.Millisecond
	// maxPause is the longest that a job waits for its pace; beyond that it leaves the wait to a new job.
	maxPause = time.Second
)

// lane is one run of a webhook's lane job. Only the goroutine of that job touches it.
type lane struct {
	*Runner
	job     int64
	webhook models.Webhook

	due       []int64
	refreshed time.Time
	paceAt    models.Time
	inFlight  map[int64]models.Delivery
	finished  chan finished
	err       error // the first of Sealpost's own failures
}

type finished struct {
	delivery int64
	err      error
}

// leave, as the result of a step, means that the job has nothing more to do.
const leave time.Duration = -1

// drainLane sends what is due in a webhook's lane for up to startWindow, then hands the lane on.
func (r *Runner) drainLane(ctx context.Context, job int64, task models.LaneTask) (again bool, err error) {
	l := &lane{Runner: r, job: job, inFlight: map[int64]models.Delivery{}, finished: make(chan finished, r.slots.perWebhook)}
	l.webhook.ID = task.WebhookID
	window, cancel := context.WithTimeout(r.draining, startWindow)
	defer cancel()
	if owned := l.refresh(ctx); !owned {
		return false, l.err
	}
	for window.Err() == nil && l.err == nil {
		pause := l.step(ctx)
		if pause == leave {
			break
		}
		l.await(window, pause)
	}
	// A successor could not send anything beside an ordered request, so it need not exist yet.
	if l.webhook.Ordered || l.err != nil {
		l.awaitAll()
	}
	if l.err == nil {
		l.err = r.Store.ReleaseLane(r.sending, models.Release{
			Webhook: l.webhook, Job: job, InFlight: slices.Collect(maps.Values(l.inFlight)), PaceAt: l.paceAt,
		})
	}
	l.awaitAll()
	return false, l.err
}

// refresh reads the webhook and what is due. It returns false if the job no longer owns the lane.
func (l *lane) refresh(ctx context.Context) bool {
	w, owned, err := l.Store.LaneWebhook(ctx, l.webhook.ID, l.job)
	if l.due, l.refreshed = nil, time.Now(); owned {
		l.webhook = w
	}
	if owned && w.Active() && (!w.OneAtATime() || len(l.inFlight) == 0) {
		l.due, err = l.Store.DueInLane(ctx, w, laneLookahead+len(l.inFlight))
		l.due = slices.DeleteFunc(l.due, func(id int64) bool { _, sending := l.inFlight[id]; return sending })
	}
	l.fail(err)
	return owned
}

// step starts what it can and returns how long to wait if nothing finishes first.
func (l *lane) step(ctx context.Context) time.Duration {
	if (len(l.due) == 0 || time.Since(l.refreshed) > laneRefresh) && !l.refresh(ctx) || !l.webhook.Active() {
		return leave
	}
	pause, idle := max(l.paceAt, l.webhook.PaceAt).Sub(l.Store.Now()), len(l.inFlight) == 0
	switch {
	case idle && (len(l.due) == 0 || pause > maxPause):
		return leave
	case len(l.due) == 0:
		return laneTick
	case pause > 0:
		return min(pause, maxPause)
	case l.start(ctx):
		return 0
	case idle:
		return slotTick
	}
	return laneTick
}

// start sends as many due deliveries as there are slots for, and reports whether there was any.
func (l *lane) start(ctx context.Context) (started bool) {
	w, most := l.webhook, len(l.due)
	if w.RateLimit > 0 {
		most = 1
	}
	var taken []int64
	for len(l.due) > 0 && len(taken) < most && l.slots.acquire(&w, false) {
		if l.slots.claim(l.due[0]) {
			taken = append(taken, l.due[0])
		} else {
			l.slots.release(&w, false)
		}
		l.due = l.due[1:]
	}
	outgoing, err := l.Store.LoadLane(ctx, taken)
	l.fail(err)
	for _, id := range taken {
		done := func() {
			l.slots.release(&w, false)
			l.slots.unclaim(id)
		}
		i := slices.IndexFunc(outgoing, func(o models.Outgoing) bool { return o.Delivery.ID == id })
		if i < 0 || !sameRules(w, *outgoing[i].Webhook) {
			done()
			l.due = nil // the lookahead is out of date
			continue
		}
		lighten, ok := l.slots.weigh(outgoing[i])
		if !ok {
			done()
			continue
		}
		started, l.inFlight[id] = true, outgoing[i].Delivery
		go func() {
			err := l.send(outgoing[i])
			lighten()
			done()
			l.finished <- finished{id, err}
		}()
	}
	if w.RateLimit > 0 && started {
		// Timers run late; making up for a millisecond of that keeps high rates reachable.
		l.paceAt = max(l.paceAt, l.Store.Now().Add(-time.Millisecond)).Add(time.Second / time.Duration(w.RateLimit))
	}
	return started
}

func sameRules(a, b models.Webhook) bool {
	return a.Active() == b.Active() && a.Ordered == b.Ordered && a.RateLimit == b.RateLimit &&
		a.CircuitOpen() == b.CircuitOpen() && a.Stalled() == b.Stalled()
}

// await waits until a request finishes or the pause is over, and takes in all that have finished.
func (l *lane) await(ctx context.Context, pause time.Duration) {
	if pause > 0 {
		select {
		case f := <-l.finished:
			l.finish(f)
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
	for len(l.finished) > 0 {
		l.finish(<-l.finished)
	}
}

func (l *lane) awaitAll() {
	for len(l.inFlight) > 0 {
		l.finish(<-l.finished)
	}
}

// finish settles a delivery on the lane's own goroutine, so that handing the lane on cannot lease
// one that has just been postponed.
func (l *lane) finish(f finished) {
	l.fail(l.settle(l.inFlight[f.delivery], f.err))
	delete(l.inFlight, f.delivery)
}

func (l *lane) fail(err error) {
	if l.err == nil {
		l.err = err
	}
}
