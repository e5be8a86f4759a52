package postgres

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// LevelPipelined is READ COMMITTED, in a transaction that sends its BEGIN with the first statements and its
// COMMIT with the last. The other fields of its sql.TxOptions are ignored.
const LevelPipelined sql.IsolationLevel = -1

func (c *pipelineConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	c.afterCommit = nil
	if sql.IsolationLevel(options.Isolation) == LevelPipelined {
		for _, statement := range c.pooled.begin() {
			c.queue.Queue(statement)
		}
		return pipelinedTx{ctx, c}, nil
	}
	var settings string
	if ctx.Value(migratingKey{}) != nil {
		settings = migrationSettings
	}
	if c.pooled != nil {
		return c.beginPooled(ctx, options, settings)
	}
	tx, err := c.pgxConn.BeginTx(ctx, options)
	if err != nil {
		return nil, err
	}
	if settings != "" {
		if err := execText(ctx, c.Conn(), settings); err != nil {
			_ = tx.Rollback()
			return nil, err
		}
	}
	return plainTx{ctx, tx, c}, nil
}

// beginPooled sends the settings with the BEGIN, because the session's own timeouts apply until they are in force.
func (c *pipelineConn) beginPooled(ctx context.Context, options driver.TxOptions, moreSettings string) (driver.Tx, error) {
	statements := c.pooled.begin()
	statements[0] = "BEGIN ISOLATION LEVEL " + cmp.Or(sql.IsolationLevel(options.Isolation), sql.LevelReadCommitted).String()
	if options.ReadOnly {
		statements[0] += " READ ONLY"
	}
	if err := execText(ctx, c.Conn(), strings.Join(append(statements, moreSettings), "; ")); err != nil {
		_ = c.rollback(ctx)
		return nil, err
	}
	return pipelinedTx{ctx, c}, nil
}

func (c *pipelineConn) runAfterCommit() {
	for _, fn := range c.afterCommit {
		fn()
	}
}

// plainTx sends its BEGIN and its COMMIT on their own.
type plainTx struct {
	ctx  context.Context
	tx   driver.Tx
	conn *pipelineConn
}

func (t plainTx) Commit() error {
	if err := t.conn.flush(t.ctx); err != nil {
		_ = t.tx.Rollback()
		return err
	}
	if err := t.tx.Commit(); err != nil {
		return err
	}
	t.conn.runAfterCommit()
	return nil
}

func (t plainTx) Rollback() error {
	t.conn.dropQueue()
	return t.tx.Rollback()
}

// pipelinedTx is a transaction of LevelPipelined, or any behind a pooler.
type pipelinedTx struct {
	ctx  context.Context
	conn *pipelineConn
}

// Commit returns ErrPipeline only if the transaction has certainly had no effect.
func (t pipelinedTx) Commit() error {
	if err := t.conn.queueBulk(); err != nil {
		_ = t.Rollback()
		return err
	}
	t.conn.queue.Queue("COMMIT").Exec(func(tag pgconn.CommandTag) error {
		if tag.String() != "COMMIT" {
			return pgx.ErrTxCommitRollback
		}
		return nil
	})
	err := t.conn.send(t.ctx)
	if err == nil {
		t.conn.runAfterCommit()
		return nil
	}
	if t.conn.Conn().IsClosed() {
		return fmt.Errorf("%w: %w", pgconn.ErrConnClosed, err)
	}
	_ = t.Rollback()
	return fmt.Errorf("%w: %w", ErrPipeline, err)
}

func (t pipelinedTx) Rollback() error { return t.conn.rollback(t.ctx) }

func (c *pipelineConn) rollback(ctx context.Context) error {
	c.dropQueue()
	c.pooled.forget()
	if !c.inTransaction() {
		return nil
	}
	_, err := c.Conn().Exec(ctx, "ROLLBACK")
	if err != nil {
		_ = c.Close() // it must not return to the pool inside a transaction
	}
	return err
}
