package database

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// On PostgreSQL a round trip costs more than the small writes of the delivery path. The wrapper here
// holds marked writes back and sends them together, before the next statement that is not marked
// and before the commit. So everyone who shares the transaction, bun and River too, sees them in order.

type pipelinedKey struct{}

// Pipelined marks a write, within a transaction, that is expected to change at least one row. On
// PostgreSQL it reports one row at once, and any failure surfaces later, as ErrPipeline.
func Pipelined(ctx context.Context) context.Context {
	return context.WithValue(ctx, pipelinedKey{}, true)
}

// ErrPipeline means that a pipelined write failed or changed no row. The transaction must be rolled
// back; running it again without pipelining shows which write it was.
var ErrPipeline = errors.New("a pipelined write failed")

type pgxConn = stdlib.Conn

type pipeliningConn struct {
	*pgxConn
	held     pgx.Batch
	heldRows []heldRows
	readOnly bool
}

func (c *pipeliningConn) flush(ctx context.Context) error {
	err := c.holdRows()
	batch := c.held
	c.dropHeld()
	if err != nil || batch.Len() == 0 {
		return err
	}
	if err := c.Conn().SendBatch(ctx, &batch).Close(); err != nil {
		return fmt.Errorf("%w: %w", ErrPipeline, c.noteReadOnly(err))
	}
	return nil
}

func (c *pipeliningConn) dropHeld() {
	c.held = pgx.Batch{}
	c.heldRows = nil
}

// hold adds a statement that must change at least this many rows.
func (c *pipeliningConn) hold(query string, rows int, args []any) {
	c.held.Queue(query, args...).Exec(func(tag pgconn.CommandTag) error {
		if tag.RowsAffected() < int64(rows) {
			return errors.New("it changed no row")
		}
		return nil
	})
}

func (c *pipeliningConn) holdRows() error {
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
	if ctx.Value(pipelinedKey{}) == nil {
		if err := c.flush(ctx); err != nil {
			return nil, err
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

func (c *pipeliningConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	tx, err := c.pgxConn.BeginTx(ctx, options)
	if err != nil {
		return nil, err
	}
	return pipeliningTx{ctx, tx, c}, nil
}

type pipeliningTx struct {
	ctx  context.Context
	tx   driver.Tx
	conn *pipeliningConn
}

func (t pipeliningTx) Commit() error {
	if err := t.conn.flush(t.ctx); err != nil {
		_ = t.tx.Rollback()
		return err
	}
	return t.tx.Commit()
}

func (t pipeliningTx) Rollback() error {
	t.conn.dropHeld()
	return t.tx.Rollback()
}
