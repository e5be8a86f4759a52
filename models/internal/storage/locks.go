package storage

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sealpost/sealpost/models/internal/postgres"
)

// On PostgreSQL a write locks its accounts. Publishing and recording a success only add rows, or change rows of their own.
// So they share the lock, and several nodes can do them at once. Everything else about an account, such as the state of its
// webhooks, changes only under an exclusive lock, and so cannot change while a shared one is held.
//
// A shared write that turns out to need more upgrades its lock. That is automatic for every method of Tx that changes something,
// except InsertDeferred, InsertWithID, UpdateDeferred and ExecShared. The upgrade is deferred, and so costs no round trip.
// If another node shares the lock, the transaction fails and the write runs again with an exclusive lock from the start.
//
// The main writer only tries its locks. It hands the writes whose locks are busy to a second writer, which waits for them.

// heldLocks is what a transaction knows about its account locks.
type heldLocks struct {
	// exclusive are the accounts that are locked exclusively, or whose upgrade is queued.
	exclusive map[int64]bool
	// busy are the accounts that could not be locked.
	busy map[int64]bool
	// upgraded are the shared writes that have needed an exclusive lock.
	upgraded []*write
}

func isShared(w *write) bool { return w.shared }

func stopSharing(writes []*write) {
	for _, w := range writes {
		w.shared = false
	}
}

func (tx *Tx) queueLocks() error {
	tx.locks = heldLocks{exclusive: map[int64]bool{}, busy: map[int64]bool{}}
	for _, w := range tx.group {
		for _, account := range w.accounts {
			if !w.shared {
				tx.locks.exclusive[account] = true
			}
		}
	}
	request := postgres.LockRequest{Accounts: tx.Accounts, Shared: make([]bool, len(tx.Accounts))}
	for i, account := range tx.Accounts {
		request.Shared[i] = !tx.locks.exclusive[account]
	}
	if tx.writer.contended != nil {
		request.Busy = func(account int64) { tx.locks.busy[account] = true }
	}
	return tx.writer.committer.QueueLocks(tx.Ctx, tx.inner.Tx, request)
}

// handOnBusy moves the writes that did not get all their locks to the writer that waits.
func (tx *Tx) handOnBusy() {
	tx.group = slices.DeleteFunc(tx.group, func(w *write) bool {
		busy := slices.ContainsFunc(w.accounts, func(account int64) bool { return tx.locks.busy[account] })
		if busy {
			tx.writer.contended.enqueue(w)
		}
		return busy
	})
}

// LockExclusively makes sure that the transaction commits only if no other overlaps it in the running write's accounts from here on.
func (tx *Tx) LockExclusively() {
	w := tx.running
	if w == nil || w.hint == nil || !tx.Store.DB.Postgres() {
		return
	}
	if !w.shared {
		tx.Store.contention.extend(w.accounts)
		return
	}
	if !slices.Contains(tx.locks.upgraded, w) {
		tx.locks.upgraded = append(tx.locks.upgraded, w)
	}
	var missing []int64
	for _, account := range w.accounts {
		if !tx.locks.exclusive[account] {
			tx.locks.exclusive[account] = true
			missing = append(missing, account)
		}
	}
	if len(missing) > 0 {
		_ = postgres.QueueUpgrade(tx.Ctx, tx.inner.Tx, missing) // fails only if the transaction has ended, and then so does the commit
	}
}

// contentionTTL is how long after its last need for an exclusive lock an account counts as contended.
const contentionTTL = time.Second

// contention has the accounts whose upgrades have failed lately, as with an ordered webhook that several nodes publish to.
// Their writes go straight to the writer that waits, for an exclusive lock. That saves the others from being rolled back with them.
type contention struct {
	mu    sync.Mutex
	until map[int64]time.Time
}

func (c *contention) add(accounts []int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.until == nil {
		c.until = map[int64]time.Time{}
	}
	now := time.Now()
	maps.DeleteFunc(c.until, func(_ int64, until time.Time) bool { return now.After(until) })
	for _, account := range accounts {
		c.until[account] = now.Add(contentionTTL)
	}
}

// extend is add for those of the accounts that are contended already.
func (c *contention) extend(accounts []int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, account := range accounts {
		if c.isContended(account) {
			c.until[account] = time.Now().Add(contentionTTL)
		}
	}
}

func (c *contention) has(accounts []int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(accounts, c.isContended)
}

func (c *contention) isContended(account int64) bool {
	until, found := c.until[account]
	return found && time.Now().Before(until)
}
