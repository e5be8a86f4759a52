package postgres

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/testmode"
)

// When a connection breaks during COMMIT, the transaction may have gone either way. Telling the
// caller to try again would then store an event twice. So each transaction leaves a mark, and the
// mark is looked up afterwards. PostgreSQL's own pg_xact_status will not do: after a crash or a
// failover, a transaction's id may have gone to another.
var (
	// resolveTimeout is how long the outcome is sought, and resolveInterval the wait between tries.
	resolveTimeout  = testmode.Timeout(4 * time.Second)
	resolveInterval = 100 * time.Millisecond
)

var setLockTimeout = fmt.Sprint("SET LOCAL lock_timeout = ", testmode.Timeout(time.Second).Milliseconds())

// ErrUnknownOutcome means that a commit was cut off, and the database could not be asked whether it took effect.
var ErrUnknownOutcome = errors.New("the database went away during a commit")

// writerPrefix tells the trigger on commit_marks that a writer needs no help with its locks.
const writerPrefix = "node_"

// Committer gives the transactions of one goroutine a known outcome. The zero value, for SQLite, does nothing.
type Committer struct {
	pool *sql.DB
	name string
	mark int64
}

// NewCommitter returns a Committer.
func (db *DB) NewCommitter() *Committer {
	return &Committer{pool: db.Pool.DB, name: ids.New(writerPrefix)}
}

// Lock is DB.Lock, and also marks the transaction for Resolve. If it is pipelined, it must be flushed
// before the commit: only a mark that has reached the server makes Resolve wait for a COMMIT that is late.
//
// From here on the transaction waits a second at most for any lock, and then fails with a LockConflict.
func (c *Committer) Lock(ctx context.Context, tx *sql.Tx, keys []int64) error {
	if c.pool == nil {
		return nil
	}
	c.mark++
	if _, err := tx.ExecContext(ctx, setLockTimeout); err != nil {
		return err
	}
	_, err := tx.ExecContext(ctx, `WITH marked AS (
			INSERT INTO commit_marks (writer, mark, marked_at) VALUES ($2, $3, $4)
			ON CONFLICT (writer) DO UPDATE SET mark = excluded.mark, marked_at = excluded.marked_at) `+LockAccounts, keys, c.name, c.mark, time.Now().UnixMicro())
	return err
}

// Resolve takes the error of a commit, and returns nil if the transaction took effect all the same.
func (c *Committer) Resolve(commitErr error) error {
	if c.pool == nil || !Unavailable(commitErr) || errors.Is(commitErr, ErrPipeline) {
		return commitErr
	}
	ctx, cancel := context.WithTimeout(context.Background(), resolveTimeout)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(resolveInterval) {
		// Unlike a read, this write waits for the transaction if that has not ended yet.
		var stored int64
		err := c.pool.QueryRowContext(ctx, `INSERT INTO commit_marks (writer, mark, marked_at) VALUES ($1, 0, 0)
			ON CONFLICT (writer) DO UPDATE SET writer = excluded.writer RETURNING mark`, c.name).Scan(&stored)
		if err != nil {
			continue
		}
		if stored == c.mark {
			return nil
		}
		return commitErr
	}
	return fmt.Errorf("%w: %w", ErrUnknownOutcome, commitErr)
}
