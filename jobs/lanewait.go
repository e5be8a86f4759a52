package jobs

import (
	"context"
	"time"
)

const (
	// idleLinger is how long a lane with nothing left to send waits for responses. Then it releases
	// the lane, so that new deliveries start a new job and this one need not poll for them.
	idleLinger = 100 * time.Millisecond
	// laneWaitLimit is how far into its run a job may wait for a slot or an ordered request. It leaves
	// time to release the lane within jobTimeout.
	laneWaitLimit = jobTimeout - 10*time.Second
)

// waitForCapacity is for a lane that had due deliveries and could start none.
func (l *lane) waitForCapacity() {
	switch {
	case l.blockedSize > 0 && len(l.due) > 0:
		// One event exceeded the memory limit. The next may be smaller, so do not wait.
	case l.blockedSize > 0:
		// All of them did. Check again soon, because a smaller one may arrive.
		l.waitWatched(time.Now().Add(prefetchTTL), &waiter{needsSlot: true, size: l.blockedSize})
	case len(l.due) > 0:
		// No slot was free.
		l.waitWatched(l.startedAt.Add(laneWaitLimit), &waiter{needsSlot: true})
	default:
		// They changed after they were read, or another job on this node still has them claimed.
		l.wait(time.Now().Add(slotCheckInterval), nil)
	}
}

// waitWhileIdle is for a lane with nothing to send now. It returns true when the job should release the lane.
func (l *lane) waitWhileIdle() (done bool) {
	switch {
	case len(l.inFlight) == 0:
		return true
	case l.policy.Ordered: // no job can send anything until the response arrives
		l.waitWatched(l.startedAt.Add(laneWaitLimit), &waiter{})
	case l.policy.OneAtATime: // if this probe hangs, the next job sends another
		l.waitWatched(l.startedAt.Add(startWindow), &waiter{})
	default: // each response that arrives before the release saves writing a lease
		if l.idleSince.IsZero() {
			l.idleSince = time.Now()
		}
		if time.Since(l.idleSince) >= idleLinger {
			return true
		}
		l.wait(l.idleSince.Add(idleLinger), nil)
	}
	return false
}

// waitWhileOrdered waits for the requests in flight as long as the webhook is ordered, because a new job could not send anything yet.
func (l *lane) waitWhileOrdered(ctx context.Context) {
	for l.policy.Ordered && len(l.inFlight) > 0 {
		if l.err != nil || l.untilStop.Err() != nil {
			l.waitForAll()
			return
		}
		l.waitWatched(time.Now().Add(startWindow), &waiter{})
		if len(l.inFlight) > 0 && !l.refresh(ctx) {
			return
		}
	}
}

func (l *lane) waitForAll() {
	for len(l.inFlight) > 0 {
		l.finish(<-l.finished)
	}
}

// wait returns at the deadline, when a request finishes, when a stop begins or when woken is closed.
func (l *lane) wait(deadline time.Time, woken <-chan struct{}) {
	select {
	case f := <-l.finished:
		l.finish(f)
	case <-time.After(time.Until(deadline)):
	case <-woken:
	case <-l.untilStop.Done():
	}
}

// waitWatched is wait for long waits. It also returns when the webhook changes, or when a slot that w needs is free.
func (l *lane) waitWatched(deadline time.Time, w *waiter) {
	w.webhook = l.webhook
	w.woken = make(chan struct{})
	l.watcher.add(w)
	defer l.watcher.wake(w)
	l.wait(deadline, w.woken)
}
