package postgres

import (
	"context"
	"database/sql/driver"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// BeginTx ignores the options of a Pipelined transaction.
func (c *pipeliningConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	c.committed = nil
	if ctx.Value(pipelinedKey{}) != nil {
		c.held.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
		return pipeliningTx{ctx, c}, nil
	}
	tx, err := c.pgxConn.BeginTx(ctx, options)
	if err != nil {
		return nil, err
	}
	if ctx.Value(migratingKey{}) != nil {
		if _, err := c.Conn().Exec(ctx, migrationSettings); err != nil {
			_ = tx.Rollback()
			return nil, err
		}
	}
	return plainTx{ctx, tx, c}, nil
}

func (c *pipeliningConn) runCommitted() {
	for _, fn := range c.committed {
		fn()
	}
}

// plainTx waits for its BEGIN, and for any pipelined statements before it commits.
type plainTx struct {
	ctx  context.Context
	tx   driver.Tx
	conn *pipeliningConn
}

func (t plainTx) Commit() error {
	if err := t.conn.flush(t.ctx); err != nil {
		_ = t.tx.Rollback()
		return err
	}
	if err := t.tx.Commit(); err != nil {
		return err
	}
	t.conn.runCommitted()
	return nil
}

func (t plainTx) Rollback() error {
	t.conn.dropHeld()
	return t.tx.Rollback()
}

// pipeliningTx sends its BEGIN with the first statements, and its COMMIT with the last.
type pipeliningTx struct {
	ctx  context.Context
	conn *pipeliningConn
}

// Commit returns ErrPipeline only if the transaction is sure to have had no effect.
func (t pipeliningTx) Commit() error {
	if err := t.conn.holdRows(); err != nil {
		_ = t.Rollback()
		return err
	}
	t.conn.held.Queue("COMMIT").Exec(func(tag pgconn.CommandTag) error {
		if tag.String() != "COMMIT" {
			return pgx.ErrTxCommitRollback
		}
		return nil
	})
	err := t.conn.sendHeld(t.ctx)
	if err == nil {
		t.conn.runCommitted()
		return nil
	}
	if t.conn.Conn().IsClosed() {
		return fmt.Errorf("%w: %w", pgconn.ErrConnClosed, err)
	}
	_ = t.Rollback()
	return fmt.Errorf("%w: %w", ErrPipeline, err)
}

func (t pipeliningTx) Rollback() error {
	const idle = 'I'
	t.conn.dropHeld()
	if t.conn.Conn().PgConn().TxStatus() == idle {
		return nil
	}
	_, err := t.conn.Conn().Exec(t.ctx, "ROLLBACK")
	if err != nil {
		_ = t.conn.Close() // it must not go back to the pool inside a transaction
	}
	return err
}
