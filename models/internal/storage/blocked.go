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

// On PostgreSQL another node may keep a lock for long, because it has frozen. The one writer must not wait for that
// with every other account in hand. So it gives up on a lock after a second, sets the writes that need it aside, and
// takes them up again once the lock's holder has gone.
var (
	blockedPoll = 50 * time.Millisecond
	// rowLockPause is how long an account stays aside after a wait for a row, whose holder is not known.
	rowLockPause = testmode.Timeout(2 * time.Second)
)

// errAccountLock marks a failure from before the group's first write has run.
var errAccountLock = errors.New("lock the accounts")

// blocked belongs to the writer's goroutine.
type blocked struct {
	writes []*write
	// locks were held elsewhere when the writer last gave up, and as far as it knows still are.
	locks       database.HeldLocks
	pausedUntil map[int64]time.Time
}

func (b *blocked) isBlocked(account int64) bool {
	until, paused := b.pausedUntil[account]
	return b.locks.Has(account) || paused && time.Now().Before(until)
}

// parkBlocked returns the writes that can go on.
func (s *Store) parkBlocked(group []*write) []*write {
	b := &s.writer.blocked
	return slices.DeleteFunc(group, func(w *write) bool {
		if !slices.ContainsFunc(w.accounts, b.isBlocked) {
			return false
		}
		if w.start() {
			b.writes = append(b.writes, w)
		}
		return true
	})
}

// afterLockConflict notes what the group has waited for, and returns those of its writes that may try again.
func (s *Store) afterLockConflict(group []*write, culprit int, err error) []*write {
	b := &s.writer.blocked
	if errors.Is(err, errAccountLock) {
		b.locks, _ = s.DB.HeldLocks(context.Background()) // without them, the next try meets the same conflict or the outage
		return s.failExpired(group, err)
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
	return s.failExpired(group, err)
}

var errStillLocked = errors.New("a write has waited too long for a lock that another node or session holds")

// failExpired fails the writes whose callers have waited for long enough, and returns the rest.
func (s *Store) failExpired(writes []*write, cause error) []*write {
	return slices.DeleteFunc(writes, func(w *write) bool {
		late := time.Now().After(w.deadline)
		if late {
			s.OwnFailures().Add(ownfailure.Database, cause)
		}
		if !late && w.ctx.Err() == nil {
			return false
		}
		w.finish(errBusy)
		return true
	})
}

// retryBlocked runs the writes whose locks have been given up. Another transaction may have one by now; the writer
// then takes its turn as usual.
func (s *Store) retryBlocked() {
	b := &s.writer.blocked
	held, _ := s.DB.HeldLocks(context.Background()) // without them, the writes run and meet the outage
	b.locks = held.Since(b.locks)
	maps.DeleteFunc(b.pausedUntil, func(_ int64, until time.Time) bool { return time.Now().After(until) })
	writes := s.failExpired(b.writes, errStillLocked)
	b.writes = nil
	for group := range slices.Chunk(writes, maxGroup) {
		s.commit(group)
	}
}
