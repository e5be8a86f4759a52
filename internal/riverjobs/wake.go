package riverjobs

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/riverqueue/river/riverdriver"
)

// River fetches jobs when it polls, or when its listener is notified of an insert. Polling often enough for
// low latency costs an idle server 7% of a core. River's own notifications do not help: on SQLite its
// listener also polls, and on PostgreSQL it drops a notification that closely follows another. So the Queue
// notifies its own node's client in memory. Other nodes find the remaining jobs with WakeDue.
//
// River does not guarantee its driver interface, topic or payload. wake_test.go fails if an upgrade changes them.

const (
	insertTopic  = "river_insert"
	wakeupBuffer = 256
	// maxTimedWakeup is the longest wait that gets its own timer; later jobs are left to WakeDue. It
	// covers the gaps of a rate limit, which a poll's delay would distort.
	maxTimedWakeup = time.Second

	// On SQLite each fetch is a write that blocks publishers. So the listener pauses in proportion to the deliveries
	// that it has just announced: a single event is fetched at once, and a burst in a few large fetches.
	pausePerDelivery = 500 * time.Microsecond
	maxWakeupPause   = 40 * time.Millisecond
)

// wakeup tells the client that a queue has jobs to fetch.
type wakeup struct {
	queue string
	// deliveries is the total size of the batches among the jobs.
	deliveries int
}

// merge adds w to a list that has one wakeup per queue.
func merge(wakeups []wakeup, w wakeup) []wakeup {
	i := slices.IndexFunc(wakeups, func(other wakeup) bool { return other.queue == w.queue })
	if i < 0 {
		return append(wakeups, w)
	}
	wakeups[i].deliveries += w.deliveries
	return wakeups
}

func (q *Queue) wake(w wakeup) {
	select {
	case q.wakeups <- w:
	default: // no client is running, as in a command, or it already has fetches queued
	}
}

// wakeWhenDue arranges a wakeup for jobs that tx inserts and that are due after wait.
func (q *Queue) wakeWhenDue(ctx context.Context, tx *sql.Tx, w wakeup, wait time.Duration) error {
	const rounding = time.Millisecond // of River's times on SQLite
	wake := func() { q.wake(w) }
	switch {
	case wait > maxTimedWakeup:
	case wait > 0:
		time.AfterFunc(wait+rounding, wake)
	case q.DB.Postgres():
		return q.AfterCommit(ctx, tx, wake)
	default: // the fetch cannot run before the commit: it needs SQLite's only write connection, which tx holds
		wake()
	}
	return nil
}

// wakingDriver is River's driver with an in-memory listener.
type wakingDriver struct {
	riverdriver.Driver[*sql.Tx]
	wakeups <-chan wakeup
}

func (wakingDriver) SupportsListener() bool { return true }

func (d wakingDriver) GetListener(*riverdriver.GetListenenerParams) riverdriver.Listener {
	return &localListener{wakeups: d.wakeups}
}

type localListener struct {
	wakeups <-chan wakeup
	// pending have been received but not yet passed to River. No more are received before pauseUntil.
	pending    []wakeup
	pauseUntil time.Time
}

func (l *localListener) WaitForNotification(ctx context.Context) (*riverdriver.Notification, error) {
	if len(l.pending) == 0 {
		if err := l.receive(ctx); err != nil {
			return nil, err
		}
	}
	next := l.pending[0]
	l.pending = l.pending[1:]
	return &riverdriver.Notification{Topic: insertTopic, Payload: fmt.Sprintf(`{"queue": %q}`, next.queue)}, nil
}

func (l *localListener) receive(ctx context.Context) error {
	time.Sleep(time.Until(l.pauseUntil))
	select {
	case first := <-l.wakeups:
		l.pending = merge(l.pending, first)
	case <-ctx.Done():
		return ctx.Err()
	}
	for len(l.wakeups) > 0 {
		l.pending = merge(l.pending, <-l.wakeups)
	}
	var pause time.Duration
	for _, w := range l.pending {
		pause += time.Duration(w.deliveries) * pausePerDelivery
	}
	l.pauseUntil = time.Now().Add(min(pause, maxWakeupPause))
	return nil
}

func (*localListener) Close(context.Context) error            { return nil }
func (*localListener) Connect(context.Context) error          { return nil }
func (*localListener) Listen(context.Context, string) error   { return nil }
func (*localListener) Unlisten(context.Context, string) error { return nil }
func (*localListener) Ping(context.Context) error             { return nil }
func (*localListener) Schema() string                         { return "" }
func (*localListener) SetAfterConnectExec(string)             {}
