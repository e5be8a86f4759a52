package storage

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// While every core is busy, Go polls the network only every 10 ms or so, and a small request waits
// that long at each of its steps. So CPU work on large events is limited to all cores but one.
var cpuSlots = make(chan struct{}, max(runtime.GOMAXPROCS(0)-1, 1))

// accountSlots has a semaphore of size 1 for each account, so that an account waits for at most one of cpuSlots.
var accountSlots sync.Map

// throttledSize is the size above which work is throttled. Smaller data takes a few milliseconds.
const throttledSize = 32 << 10

// RunThrottled runs CPU work on an account's data of this size. Large work waits for a slot, and the account then
// cools down for as long as the work took, so it uses at most half a core. work must not block.
func RunThrottled(ctx context.Context, account int64, size int, work func()) error {
	if size <= throttledSize {
		work()
		return nil
	}
	accountSlot := slotOf(account)
	if err := acquire(ctx, accountSlot); err != nil {
		return err
	}
	if err := acquire(ctx, cpuSlots); err != nil {
		<-accountSlot
		return err
	}
	defer releaseAfterCooldown(accountSlot, time.Now())
	defer func() { <-cpuSlots }()
	work()
	return nil
}

// largeWrite is the size from which a write's duration depends on its bytes more than on the database's latency.
const largeWrite = 256 << 10

// WriteThrottled is WriteHinted, but allows an account only one large write at a time, using the slot of RunThrottled.
// Use it where an account's settings can make a value large for many deliveries.
func (s *Store) WriteThrottled(ctx context.Context, account int64, size int, hint Hint, fn func(*Tx) error) error {
	if size >= largeWrite {
		accountSlot := slotOf(account)
		if err := acquire(ctx, accountSlot); err != nil {
			return err
		}
		defer releaseAfterCooldown(accountSlot, time.Now())
	}
	return s.WriteHinted(ctx, account, hint, fn)
}

func slotOf(account int64) chan struct{} {
	stored, _ := accountSlots.LoadOrStore(account, make(chan struct{}, 1))
	slot, _ := stored.(chan struct{})
	return slot
}

// maxCooldown keeps a write that waited through an outage from causing an equally long cooldown.
const maxCooldown = time.Second

// releaseAfterCooldown releases a slot after as long again as it has been held.
func releaseAfterCooldown(slot <-chan struct{}, since time.Time) {
	time.AfterFunc(min(time.Since(since), maxCooldown), func() { <-slot })
}

func acquire(ctx context.Context, slots chan<- struct{}) error {
	select {
	case slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
