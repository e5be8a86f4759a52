package storage

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models/database"
)

// On PostgreSQL a frozen node may hold a lock for long, and a writer must not make other accounts wait for it.
// So it times out after a second, parks the writes that need the lock, and retries them once it is released.
var (
	blockedPoll = 50 * time.Millisecond
	// rowLockPause is how long an account's writes are parked after a timeout on a row lock, whose holder is unknown.
	rowLockPause = testmode.Timeout(2 * time.Second)
)

// errAccountLock marks a lock conflict from before the group's first write has run.
var errAccountLock = errors.New("lock the accounts")

// blocked holds the parked writes. Only the writer's goroutine uses it.
type blocked struct {
	writes []*write
	// locks were held elsewhere at the writer's last lock timeout, and have not been seen released.
	locks       database.HeldLocks
	pausedUntil map[int64]time.Time
}

func (b *blocked) isBlocked(w *write) bool {
	return slices.ContainsFunc(w.accounts, func(account int64) bool {
		until, paused := b.pausedUntil[account]
		return b.locks.HasExclusive(account) || !w.shared && b.locks.Has(account) || paused && time.Now().Before(until)
	})
}

// parkBlocked parks the writes of blocked accounts, and returns the others.
func (wr *writer) parkBlocked(group []*write) []*write {
	b := &wr.blocked
	return slices.DeleteFunc(group, func(w *write) bool {
		if !b.isBlocked(w) {
			return false
		}
		if w.start() {
			b.writes = append(b.writes, w)
		}
		return true
	})
}

// afterLockConflict records which accounts are blocked, and returns the writes that may still be retried.
func (wr *writer) afterLockConflict(group []*write, culprit int, err error) []*write {
	b := &wr.blocked
	if errors.Is(err, errAccountLock) {
		b.locks, _ = wr.store.DB.HeldLocks(context.Background()) // on an error, the next try runs into the same conflict or outage
		return wr.failExpired(group, err)
	}
	suspects := group
	if culprit != noCulprit {
		suspects = group[culprit : culprit+1]
	}
	if b.pausedUntil == nil {
		b.pausedUntil = map[int64]time.Time{}
	}
	for _, w := range suspects {
		for _, account := range w.accounts {
			b.pausedUntil[account] = time.Now().Add(rowLockPause)
		}
	}
	return wr.failExpired(group, err)
}

var errStillLocked = errors.New("a write has waited too long for a lock that another node or session holds")

// failExpired fails the writes that are past their deadline or cancelled, and returns the rest.
func (wr *writer) failExpired(writes []*write, cause error) []*write {
	return slices.DeleteFunc(writes, func(w *write) bool {
		late := time.Now().After(w.deadline)
		if late {
			wr.store.OwnFailures().Add(ownfailure.Database, cause)
		}
		if !late && w.ctx.Err() == nil {
			return false
		}
		w.finish(errBusy)
		return true
	})
}

// retryBlocked runs the parked writes whose locks have been released. If another transaction has
// taken one since, the writer waits for it as usual.
func (wr *writer) retryBlocked() {
	b := &wr.blocked
	held, _ := wr.store.DB.HeldLocks(context.Background()) // on an error, the writes run and report the outage
	b.locks = held.Since(b.locks)
	maps.DeleteFunc(b.pausedUntil, func(_ int64, until time.Time) bool { return time.Now().After(until) })
	writes := wr.failExpired(b.writes, errStillLocked)
	b.writes = nil
	for group := range slices.Chunk(writes, maxGroup) {
		wr.commit(group)
	}
}
