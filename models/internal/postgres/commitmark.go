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

// If the connection breaks during COMMIT, the transaction may or may not have committed, and a retry could store
// an event twice. So each transaction writes a counter to commit_marks, which is looked up after such a failure.
// pg_xact_status is not enough: after a crash or a failover, the transaction's id may have been reused.
var (
	resolveTimeout  = testmode.Timeout(4 * time.Second)
	resolveInterval = 100 * time.Millisecond
)

var setLockTimeout = fmt.Sprint("SET LOCAL lock_timeout = ", testmode.Timeout(time.Second).Milliseconds())

// ErrUnknownOutcome means that the connection broke during a commit, and that the outcome could not be looked up.
var ErrUnknownOutcome = errors.New("the database went away during a commit")

// writerPrefix tells the trigger on commit_marks not to take the account locks. It takes them only for earlier releases: see locks.go.
const writerPrefix = "node_"

// Committer finds out whether one goroutine's transactions have committed. The zero value, for SQLite, does nothing.
type Committer struct {
	pool *sql.DB
	name string
	mark int64
}

func (db *DB) NewCommitter() *Committer {
	return &Committer{pool: db.Pool.DB, name: ids.New(writerPrefix)}
}

// QueueLocks queues the locks, and the mark for Resolve. Flush it before the commit: Resolve waits for a late COMMIT
// only if the mark has reached the server.
//
// From then on, the transaction waits at most a second for any lock, and then fails with a LockConflict.
func (c *Committer) QueueLocks(ctx context.Context, tx *sql.Tx, locks LockRequest) error {
	const mark = `WITH marked AS (
		INSERT INTO commit_marks (writer, mark, marked_at) VALUES ($3, $4, $5)
		ON CONFLICT (writer) DO UPDATE SET mark = excluded.mark, marked_at = excluded.marked_at) `
	c.mark++
	if err := QueueQuery(ctx, tx, Rows.Err, setLockTimeout); err != nil {
		return err
	}
	return QueueQuery(ctx, tx, locks.scan, mark+locks.query(), locks.Accounts, locks.Shared, c.name, c.mark, time.Now().UnixMicro())
}

// Lock is QueueLocks and Flush, and waits for exclusive locks.
func (c *Committer) Lock(ctx context.Context, tx *sql.Tx, keys []int64) error {
	if c.pool == nil {
		return nil
	}
	if err := c.QueueLocks(ctx, tx, LockRequest{Accounts: keys, Shared: make([]bool, len(keys))}); err != nil {
		return err
	}
	return Flush(ctx, tx)
}

// Resolve takes the error of a commit, and returns nil if the transaction committed despite it.
func (c *Committer) Resolve(commitErr error) error {
	if c.pool == nil || !Unavailable(commitErr) || errors.Is(commitErr, ErrPipeline) {
		return commitErr
	}
	ctx, cancel := context.WithTimeout(context.Background(), resolveTimeout)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(resolveInterval) {
		// Unlike a read, this upsert blocks until the transaction has ended.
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

// DeleteOldCommitMarks removes the marks of writers that stopped long ago, and so no longer look for an outcome.
func DeleteOldCommitMarks(ctx context.Context, pool *sql.DB) error {
	_, err := pool.ExecContext(ctx, "DELETE FROM commit_marks WHERE marked_at < $1", time.Now().Add(-24*time.Hour).UnixMicro())
	return err
}
