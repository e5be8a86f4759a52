package storage

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"
)

// maxQueuedItems bounds the items of the batches that wait for the writer. That limits how long they can delay a small
// write, and how many of PostgreSQL's lock slots a group takes.
const maxQueuedItems = 1000

type batchQueue struct {
	once  sync.Once
	items *semaphore.Weighted
}

// WriteBatch is WriteMany for a write of this many items, each of which fn runs with TryItem.
func (s *Store) WriteBatch(ctx context.Context, accounts []int64, items int, hint Hint, fn func(*Tx) error) error {
	queue := PerStore[batchQueue](s)
	queue.once.Do(func() { queue.items = semaphore.NewWeighted(maxQueuedItems) })
	limited, cancel := context.WithTimeout(ctx, MaxWait) // for both waits together
	defer cancel()
	weight := int64(min(items, maxQueuedItems))
	if queue.items.Acquire(limited, weight) != nil {
		return errBusy
	}
	defer queue.items.Release(weight)
	return s.WriteManyHinted(limited, accounts, hint, fn)
}

// TryItem runs one item of a batch. If fn rejects its input before it has changed anything, that is returned as
// rejection, and the write can go on. Any other error is returned as err, and the write must return it.
func (tx *Tx) TryItem(fn func() error) (rejection, err error) {
	earlier := tx.written
	tx.Now = tx.Store.Now()
	tx.written = false
	tx.changesBefore = tx.totalChanges()
	err = fn()
	tx.checkUnmarkedChanges()
	harmless := Rejects(err) && !tx.written
	tx.written = tx.written || earlier
	if harmless {
		return err, nil
	}
	return nil, err
}

// Rejects reports whether an error is about the input, so that trying again later would not help.
func Rejects(err error) bool {
	e, explained := errors.AsType[*Error](err)
	return explained && e.Kind != Internal && e.Kind != Throttled && e.Kind != Unavailable
}
