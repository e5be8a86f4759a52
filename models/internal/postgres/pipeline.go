package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// On PostgreSQL a round trip costs more than the small writes of the delivery path. The wrapper here
// holds marked statements back and sends them together, before the next statement that is not marked
// or with the commit. So everyone who shares the transaction, bun and River too, sees them in order.

type (
	pipelinedKey struct{}
	aheadKey     struct{}
	flushKey     struct{}
	committedKey struct{}
)

// Pipelined marks the start of a transaction, or a statement within one. On PostgreSQL that reports one
// row at once, and any failure surfaces later, as ErrPipeline. An UPDATE fails if it changes no row.
func Pipelined(ctx context.Context) context.Context {
	return context.WithValue(ctx, pipelinedKey{}, true)
}

// ErrPipeline means that a pipelined write failed or changed no row. The transaction must be rolled
// back; running it again without pipelining shows which write it was.
var ErrPipeline = errors.New("a pipelined write failed")

// Rows is what the rows of database/sql and of pgx have in common.
type Rows interface {
	Next() bool
	Scan(into ...any) error
	Err() error
}

// ReadAhead holds a query back like a pipelined write. scan gets its rows when those are sent. It is for PostgreSQL only.
func ReadAhead(ctx context.Context, tx *sql.Tx, scan func(Rows) error, query string, args ...any) error {
	_, err := tx.ExecContext(context.WithValue(ctx, aheadKey{}, scan), query, args...)
	return err
}

// Flush sends what is held back, and waits for it. It is for PostgreSQL only.
func Flush(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(context.WithValue(ctx, flushKey{}, true), "")
	return err
}

// AfterCommit calls fn if the transaction's commit succeeds. It is for PostgreSQL only.
func AfterCommit(ctx context.Context, tx *sql.Tx, fn func()) error {
	_, err := tx.ExecContext(context.WithValue(ctx, committedKey{}, fn), "")
	return err
}

type pgxConn = stdlib.Conn

type pipeliningConn struct {
	*pgxConn
	held     pgx.Batch
	heldRows []heldRows
	// committed waits for the end of the transaction.
	committed []func()
	readOnly  bool
}

func (c *pipeliningConn) flush(ctx context.Context) error {
	if err := c.holdRows(); err != nil {
		return err
	}
	if err := c.sendHeld(ctx); err != nil {
		return fmt.Errorf("%w: %w", ErrPipeline, err)
	}
	return nil
}

func (c *pipeliningConn) sendHeld(ctx context.Context) error {
	batch := c.held
	c.dropHeld()
	if batch.Len() == 0 {
		return nil
	}
	return c.noteReadOnly(c.Conn().SendBatch(ctx, &batch).Close())
}

func (c *pipeliningConn) dropHeld() {
	c.held = pgx.Batch{}
	c.heldRows = nil
}

// countedUpdate has the server fail an UPDATE of too few rows, because the COMMIT is on its way by then.
// Plain SQL can raise an error only by a bad cast. The text is for whoever finds that in the server's log.
const countedUpdate = `WITH changed AS (%s RETURNING 1)
	SELECT CAST(CASE WHEN count(*) < $%d THEN 'harmless: a row has changed, and Sealpost will read it again' END AS int) FROM changed`

// hold adds a statement for this many rows.
func (c *pipeliningConn) hold(query string, rows int, args []any) {
	if strings.HasPrefix(query, "UPDATE") {
		args = append(args, rows)
		query = fmt.Sprintf(countedUpdate, query, len(args))
	}
	c.held.Queue(query, args...)
}

// holdRows adds the rows of each RowWrite as one statement.
func (c *pipeliningConn) holdRows() error {
	defer func() { c.heldRows = nil }()
	for _, h := range c.heldRows {
		if len(h.rows) == 1 {
			c.hold(h.one, 1, valuesOf(h.rows[0]))
			continue
		}
		columns, err := h.columns()
		if err != nil {
			return err
		}
		c.hold(h.write.Many, len(h.rows), columns)
	}
	return nil
}

func valuesOf(args []driver.NamedValue) []any {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg.Value
	}
	return values
}

func (c *pipeliningConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if fn, ok := ctx.Value(committedKey{}).(func()); ok {
		c.committed = append(c.committed, fn)
		return driver.ResultNoRows, nil
	}
	if scan, ok := ctx.Value(aheadKey{}).(func(Rows) error); ok {
		c.held.Queue(query, valuesOf(args)...).Query(func(rows pgx.Rows) error { return scan(rows) })
		return driver.ResultNoRows, nil
	}
	if ctx.Value(pipelinedKey{}) == nil {
		if err := c.flush(ctx); err != nil || ctx.Value(flushKey{}) != nil {
			return driver.ResultNoRows, err
		}
		result, err := c.pgxConn.ExecContext(ctx, query, args)
		return result, c.noteReadOnly(err)
	}
	write, together := ctx.Value(rowWriteKey{}).(*RowWrite)
	if !together {
		c.hold(query, 1, valuesOf(args))
		return driver.RowsAffected(1), nil
	}
	i := slices.IndexFunc(c.heldRows, func(h heldRows) bool { return h.write == write })
	if i < 0 {
		i = len(c.heldRows)
		c.heldRows = append(c.heldRows, heldRows{write: write, one: query})
	}
	c.heldRows[i].rows = append(c.heldRows[i].rows, args)
	return driver.RowsAffected(1), nil
}

func (c *pipeliningConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if err := c.flush(ctx); err != nil {
		return nil, err
	}
	rows, err := c.pgxConn.QueryContext(ctx, query, args)
	return rows, c.noteReadOnly(err)
}

// ResetSession runs before each use of a connection. It turns away one whose server has become
// read-only without closing it, as a primary may when it is demoted.
func (c *pipeliningConn) ResetSession(ctx context.Context) error {
	if c.readOnly {
		return driver.ErrBadConn
	}
	return c.pgxConn.ResetSession(ctx)
}

// Close has no error to report: pgx closes the socket whatever happens, and fails only if that was
// dead already. The pool would pass the error on, and a clean stop would end as a failed one.
func (c *pipeliningConn) Close() error {
	_ = c.pgxConn.Close()
	return nil
}

// noteReadOnly passes on a statement's error.
func (c *pipeliningConn) noteReadOnly(err error) error {
	c.readOnly = c.readOnly || hasCode(err, readOnlyTransaction)
	return err
}
