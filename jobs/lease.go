package jobs

import (
	"errors"
	"sync"
	"time"

	"github.com/sealpost/sealpost/models"
)

// On PostgreSQL a node may start requests only while it has a lease, which each heartbeat renews. The lease ends before the
// others may take over the node's jobs. So a node that is only slow cannot send a delivery after its successor has sent the next.

var errLeaseLapsed = errors.New("this node could not store its heartbeat in time, so another may have taken over the job")

// lease is one unbroken period in which the node's jobs are its own. Once it has lapsed, it stays so: a job must get
// the next one, and then read again what it owns. A nil lease, as on SQLite, never lapses.
type lease struct {
	mu     sync.Mutex
	until  time.Time
	lapsed bool
}

// check returns errLeaseLapsed, or nil.
func (l *lease) check() error { return l.extend(time.Time{}) }

// extend is check, and moves the end of a lease that has not lapsed.
func (l *lease) extend(until time.Time) error {
	if l == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	// The monotonic clock can stand still while a machine is suspended, and the wall clock can be set back. So both count.
	now := time.Now()
	l.lapsed = l.lapsed || now.After(l.until) || now.Round(0).After(l.until.Round(0))
	if l.lapsed {
		return errLeaseLapsed
	}
	if until.After(l.until) {
		l.until = until
	}
	return nil
}

// attemptWithin is attempt, if the lease has not lapsed. A request to an ordered webhook checks that again as it sends its body,
// because the node may stall while it connects.
func (r *Runner) attemptWithin(l *lease, draft *models.Draft) (*models.Result, error) {
	if err := l.check(); err != nil {
		return nil, err
	}
	if l != nil && draft.Webhook.Ordered {
		draft.Request.MaySend = func() bool { return l.check() == nil }
	}
	result, err := r.attempt(draft)
	// If the node was frozen or cut off, a request that got no response says nothing about its receiver.
	if answered := err == nil && result.Attempt.StatusCode != 0; !answered && l.check() != nil {
		return nil, errLeaseLapsed
	}
	return result, err
}
