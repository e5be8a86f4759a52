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
	// roomTick is how often the lanes that wait for a slot are looked at. That happens in memory.
	roomTick = 20 * time.Millisecond
	// changeCheckInterval is how often the database is asked, in one query, whether the webhooks of the
	// waiting lanes have changed. An edit may come through another node.
	changeCheckInterval = 500 * time.Millisecond
)

// watcher wakes this node's waiting lanes when there is something for them to do, so that none of
// them has to poll.
type watcher struct {
	store *models.Store
	slots *slots

	mu      sync.Mutex
	waiters map[*waiter]bool
	// arrived holds a token when a waiter has been added.
	arrived chan struct{}
}

// waiter is one wait of one lane.
type waiter struct {
	// webhook is as the lane last read it.
	webhook *models.Webhook
	// wantsRoom means that the lane has something to send and no slot for it. size is that event's, if known.
	wantsRoom bool
	size      int
	// woken is closed to end the wait.
	woken chan struct{}
}

func newWatcher(store *models.Store, slots *slots) *watcher {
	return &watcher{store: store, slots: slots, waiters: map[*waiter]bool{}, arrived: make(chan struct{}, 1)}
}

func (w *watcher) add(waiter *waiter) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiters[waiter] = true
	select {
	case w.arrived <- struct{}{}:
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

// waiting returns the waiters in a random order, which is what shares out scarce slots.
func (w *watcher) waiting() []*waiter {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Collect(maps.Keys(w.waiters))
}

// watchRoom and watchChanges run side by side, so that a slow query keeps no lane from a free slot.
func (w *watcher) watchRoom(ctx context.Context) {
	for {
		if len(w.waiting()) == 0 {
			select {
			case <-ctx.Done():
				return
			case <-w.arrived:
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(roomTick):
			w.wakeForRoom(w.waiting())
		}
	}
}

// wakeForRoom wakes no more lanes than slots have come free, or all would rush for the same few.
func (w *watcher) wakeForRoom(waiters []*waiter) {
	turns := max(w.slots.takeFreed(), 1)
	for _, waiter := range waiters {
		if turns > 0 && waiter.wantsRoom && w.slots.hasRoom(waiter.webhook, waiter.size) {
			w.wake(waiter)
			turns--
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
	stamps, err := w.store.WebhookStamps(ctx, ids)
	if err != nil {
		return err
	}
	for _, waiter := range waiters {
		if stamps[waiter.webhook.ID] != waiter.webhook.Stamp {
			w.wake(waiter)
		}
	}
	return nil
}
