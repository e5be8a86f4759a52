package sqlite

import (
	"context"
	"errors"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// SQLite has no queue for its write lock, and its busy_timeout asks for it only ten times a second. So a command and
// a busy server would miss the short gaps between each other's transactions. The write connection polls instead.
const (
	noBusyTimeout = "PRAGMA busy_timeout(0)"
	lockPoll      = time.Millisecond
	lockTimeout   = 4 * time.Second
)

// retryWhileBusy repeats a call that finds the database locked. Outside a transaction, a script of
// several statements must therefore be safe to run again.
func retryWhileBusy[T any](ctx context.Context, c *cachingConn, call func() (T, error)) (T, error) {
	result, err := call()
	if err == nil || !c.pollsLock || c.inTransaction {
		return result, err
	}
	for deadline := time.Now().Add(lockTimeout); isBusy(err) && time.Now().Before(deadline); result, err = call() {
		if time.Sleep(lockPoll); ctx.Err() != nil {
			return result, ctx.Err()
		}
	}
	return result, err
}

func isBusy(err error) bool {
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && e.Code()&0xff == sqlite3.SQLITE_BUSY
}
