package storage

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// While every core computes, Go looks at the network only every 10 ms or so, and a small request waits
// that long at each of its steps. So work that reads every value of a large event leaves one core free.
var cpuSlots = make(chan struct{}, max(runtime.GOMAXPROCS(0)-1, 1))

// accountSlots has a channel for each account that has had heavy work, so that it takes one place in the line for cpuSlots.
var accountSlots sync.Map

// throttledSize is the most data that takes no turn. It is read in a few milliseconds.
const throttledSize = 32 << 10

// RunThrottled runs work on an account's data of this size, in its turn if that is large. The account then
// rests for as long as the work took, so it has half a core at most. The work must not wait for anything.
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

// largeWrite is the size from which a write's time goes with its bytes, and no longer with waiting for the database.
const largeWrite = 256 << 10

// WriteThrottled is WriteHinted for a value that the account's own settings can make large, and multiply. A large
// one takes the account's turn like RunThrottled, so that no transaction holds several.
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

// maxCooldown keeps a wait for a database that was out from costing as much again.
const maxCooldown = time.Second

// rest gives a turn back after as long again as it has been held.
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
