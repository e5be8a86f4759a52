package jobs

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sealpost/sealpost/models"
)

const (
	// slotCheckInterval is how often to check, in memory, whether a waiting lane can get a slot.
	slotCheckInterval = 20 * time.Millisecond
	// changeCheckInterval is how often one query checks whether the webhooks of the waiting
	// lanes have changed. The edit may have been made on another node.
	changeCheckInterval = 500 * time.Millisecond
)

// watcher wakes this node's waiting lanes when a slot is free or their webhook has changed, so that
// lanes need not poll individually.
type watcher struct {
	store *models.Store
	slots *slots

	mu      sync.Mutex
	waiters map[*waiter]bool
	// added is signalled when a waiter is added.
	added chan struct{}
}

// waiter is a waiting lane.
type waiter struct {
	// webhook is as the lane last read it.
	webhook *models.Webhook
	// needsSlot means that the lane has a due delivery and no slot for it. size is the event's size, if known.
	needsSlot bool
	size      int
	// woken is closed to end the wait.
	woken chan struct{}
}

func newWatcher(store *models.Store, slots *slots) *watcher {
	return &watcher{store: store, slots: slots, waiters: map[*waiter]bool{}, added: make(chan struct{}, 1)}
}

func (w *watcher) add(waiter *waiter) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiters[waiter] = true
	select {
	case w.added <- struct{}{}:
	default:
	}
}

// wake ends a wait, unless it has ended already.
func (w *watcher) wake(waiter *waiter) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiters[waiter] {
		delete(w.waiters, waiter)
		close(waiter.woken)
	}
}

// waiting returns the waiters in random order, which distributes scarce slots fairly.
func (w *watcher) waiting() []*waiter {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Collect(maps.Keys(w.waiters))
}

// watchSlots runs apart from wakeForChanges, so that a slow query does not delay the use of a free slot.
func (w *watcher) watchSlots(ctx context.Context) {
	for {
		if len(w.waiting()) == 0 {
			select {
			case <-ctx.Done():
				return
			case <-w.added:
			}
		}
		if !sleep(ctx, slotCheckInterval) {
			return
		}
		w.wakeForSlots()
	}
}

// wakeForSlots wakes no more lanes than slots were freed, to avoid a thundering herd.
func (w *watcher) wakeForSlots() {
	budget := max(w.slots.takeFreed(), 1)
	for _, waiter := range w.waiting() {
		if budget > 0 && waiter.needsSlot && w.slots.hasCapacity(waiter.webhook, waiter.size) {
			w.wake(waiter)
			budget--
		}
	}
}

func (w *watcher) wakeForChanges(ctx context.Context) error {
	waiters := w.waiting()
	if len(waiters) == 0 {
		return nil
	}
	ids := make([]int64, len(waiters))
	for i, waiter := range waiters {
		ids[i] = waiter.webhook.ID
	}
	versions, err := w.store.WebhookStamps(ctx, ids)
	if err != nil {
		return err
	}
	for _, waiter := range waiters {
		if versions[waiter.webhook.ID] != waiter.webhook.Stamp {
			w.wake(waiter)
		}
	}
	return nil
}
