package postgres

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// A round trip to PostgreSQL costs more than a small write. So a connection can queue statements and
// send them together: before the next statement that is not queued, or with the COMMIT. Everyone who
// shares the transaction, including bun and River, therefore sees the effects of the queued ones.

// ErrPipeline means that a queued statement failed, or that a QueueUpdate matched no row. The transaction
// must be rolled back. Running it again without queueing shows which statement it was.
var ErrPipeline = errors.New("a pipelined write failed")

// Rows is what the rows of database/sql and of pgx have in common.
type Rows interface {
	Next() bool
	Scan(into ...any) error
	Err() error
}

// QueueExecs runs fn, and queues every Exec that it makes on tx. Their row counts are not available.
func QueueExecs(ctx context.Context, tx *sql.Tx, fn func() error) error {
	if err := onConn(ctx, tx, func(c *pipelineConn) { c.queueExecs = true }); err != nil {
		return err
	}
	err := fn()
	return cmp.Or(err, onConn(ctx, tx, func(c *pipelineConn) { c.queueExecs = false }))
}

// QueueQuery queues a query. scan gets its rows when the queue is sent.
func QueueQuery(ctx context.Context, tx *sql.Tx, scan func(Rows) error, query string, args ...any) error {
	return onConn(ctx, tx, func(c *pipelineConn) {
		c.queue.Queue(query, args...).Query(func(rows pgx.Rows) error { return scan(rows) })
	})
}

// Flush sends the queue and waits for the results.
func Flush(ctx context.Context, tx *sql.Tx) error {
	var flushErr error
	err := onConn(ctx, tx, func(c *pipelineConn) { flushErr = c.flush(ctx) })
	return cmp.Or(err, flushErr)
}

// AfterCommit calls fn if the transaction commits.
func AfterCommit(ctx context.Context, tx *sql.Tx, fn func()) error {
	return onConn(ctx, tx, func(c *pipelineConn) { c.afterCommit = append(c.afterCommit, fn) })
}

// onConn runs fn on the driver's connection under tx. database/sql has Conn.Raw but no Tx.Raw, so
// fn travels as the argument of an empty statement, and pipelineConn.ExecContext calls it.
func onConn(ctx context.Context, tx *sql.Tx, fn func(*pipelineConn)) error {
	_, err := tx.ExecContext(ctx, "", fn)
	return err
}

type pgxConn = stdlib.Conn

// pipelineConn needs no lock: database/sql uses a connection from one goroutine at a time.
type pipelineConn struct {
	*pgxConn
	queue pgx.Batch
	// bulk is appended to queue just before that is sent.
	bulk        []bulkRows
	queueExecs  bool
	afterCommit []func()
	// readOnly is set once the server has rejected a write for being read-only.
	readOnly bool
	// pooled is nil unless the connection leads to a pooler.
	pooled *pooledSession
}

func (c *pipelineConn) inTransaction() bool {
	const idle = 'I'
	return c.Conn().PgConn().TxStatus() != idle
}

func valuesOf(args []driver.NamedValue) []any {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg.Value
	}
	return values
}

func (c *pipelineConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if len(args) == 1 {
		if fn, ok := args[0].Value.(func(*pipelineConn)); ok {
			fn(c)
			return driver.ResultNoRows, nil
		}
	}
	if c.queueExecs {
		c.queue.Queue(query, valuesOf(args)...)
		return driver.RowsAffected(1), nil // River reads the count, and would fail on ResultNoRows
	}
	if err := c.flush(ctx); err != nil {
		return nil, err
	}
	if c.pooled != nil && !c.inTransaction() {
		result, err := c.autocommit(ctx, query, args)
		if err != nil {
			return nil, err
		}
		return driver.RowsAffected(result.affected), nil
	}
	result, err := c.pgxConn.ExecContext(ctx, query, args)
	return result, c.checkReadOnly(err)
}

func (c *pipelineConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if err := c.flush(ctx); err != nil {
		return nil, err
	}
	if c.pooled != nil && !c.inTransaction() {
		return c.autocommit(ctx, query, args)
	}
	if c.pooled != nil && len(args) == 0 { // bun's queries are all different, and would push the others' descriptions out of the cache
		args = []driver.NamedValue{{Ordinal: 1, Value: pgx.QueryExecModeExec}}
	}
	rows, err := c.pgxConn.QueryContext(ctx, query, args)
	return rows, c.checkReadOnly(err)
}

func (c *pipelineConn) flush(ctx context.Context) error {
	if err := c.queueBulk(); err != nil {
		return err
	}
	if err := c.send(ctx); err != nil {
		return fmt.Errorf("%w: %w", ErrPipeline, err)
	}
	return nil
}

func (c *pipelineConn) send(ctx context.Context) error {
	batch := c.queue
	c.dropQueue()
	if batch.Len() == 0 {
		return nil
	}
	if c.pooled != nil && c.pooled.noteBatch(batch.QueuedQueries) && !c.inTransaction() {
		// The statements must be described on the transaction's search path, so it begins on its own.
		if err := execText(ctx, c.Conn(), c.pooled.beginText()); err != nil {
			return err
		}
		batch.QueuedQueries = batch.QueuedQueries[len(c.pooled.begin()):]
	}
	return c.checkReadOnly(c.Conn().SendBatch(ctx, &batch).Close())
}

func (c *pipelineConn) dropQueue() {
	c.queue = pgx.Batch{}
	c.bulk = nil
}

// checkReadOnly returns err unchanged.
func (c *pipelineConn) checkReadOnly(err error) error {
	c.readOnly = c.readOnly || hasCode(err, readOnlyTransaction)
	return err
}

// ResetSession runs before each reuse of a connection. It discards one whose server has become
// read-only without closing it, as a primary may when it is demoted.
func (c *pipelineConn) ResetSession(ctx context.Context) error {
	c.queueExecs = false // in case the transaction ended inside QueueExecs
	if c.readOnly {
		return driver.ErrBadConn
	}
	return c.pgxConn.ResetSession(ctx)
}

// Close never fails. pgx always closes the socket, and returns an error only if that was already dead.
// The pool would pass the error on, and a clean shutdown would exit as a failure.
func (c *pipelineConn) Close() error {
	_ = c.pgxConn.Close()
	return nil
}
