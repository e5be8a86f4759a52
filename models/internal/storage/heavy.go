package storage

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// While every core computes, Go looks at the network only every 10 ms or so, and a small request waits
// that long at each of its steps. So work that reads every value of a large event leaves one core free.
var heavyTurns = make(chan struct{}, max(runtime.GOMAXPROCS(0)-1, 1))

// accountTurns has a channel for each account that has had heavy work, so that it takes one place in the line for heavyTurns.
var accountTurns sync.Map

// heavySize is the most data that takes no turn. It is read in a few milliseconds.
const heavySize = 32 << 10

// Compute runs work on an account's data of this size, in its turn if that is large. The account then
// rests for as long as the work took, so it has half a core at most. The work must not wait for anything.
func Compute(ctx context.Context, account int64, size int, work func()) error {
	if size <= heavySize {
		work()
		return nil
	}
	stored, _ := accountTurns.LoadOrStore(account, make(chan struct{}, 1))
	accountTurn, _ := stored.(chan struct{})
	if err := takeTurn(ctx, accountTurn); err != nil {
		return err
	}
	if err := takeTurn(ctx, heavyTurns); err != nil {
		<-accountTurn
		return err
	}
	start := time.Now()
	defer func() {
		<-heavyTurns
		time.AfterFunc(time.Since(start), func() { <-accountTurn })
	}()
	work()
	return nil
}

func takeTurn(ctx context.Context, turns chan<- struct{}) error {
	select {
	case turns <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
