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
	accountTurn := turnOf(account)
	if err := takeTurn(ctx, accountTurn); err != nil {
		return err
	}
	if err := takeTurn(ctx, heavyTurns); err != nil {
		<-accountTurn
		return err
	}
	defer rest(accountTurn, time.Now())
	defer func() { <-heavyTurns }()
	work()
	return nil
}

// largeWrite is the size from which a write's time goes with its bytes, and no longer with waiting for the database.
const largeWrite = 256 << 10

// WriteSized is WriteHinted for a value that the account's own settings can make large, and multiply. A large
// one takes the account's turn like Compute, so that no transaction holds several.
func (s *Store) WriteSized(ctx context.Context, account int64, size int, hint Hint, fn func(*Tx) error) error {
	if size >= largeWrite {
		accountTurn := turnOf(account)
		if err := takeTurn(ctx, accountTurn); err != nil {
			return err
		}
		defer rest(accountTurn, time.Now())
	}
	return s.WriteHinted(ctx, account, hint, fn)
}

func turnOf(account int64) chan struct{} {
	stored, _ := accountTurns.LoadOrStore(account, make(chan struct{}, 1))
	turn, _ := stored.(chan struct{})
	return turn
}

// maxRest keeps a wait for a database that was out from costing as much again.
const maxRest = time.Second

// rest gives a turn back after as long again as it has been held.
func rest(turn <-chan struct{}, since time.Time) {
	time.AfterFunc(min(time.Since(since), maxRest), func() { <-turn })
}

func takeTurn(ctx context.Context, turns chan<- struct{}) error {
	select {
	case turns <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
