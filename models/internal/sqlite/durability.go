package sqlite

import (
	"context"
	"database/sql/driver"
)

type withoutSyncKey struct{}

// WithoutSync marks writes that run with synchronous=NORMAL. All others run with synchronous=FULL.
func WithoutSync(ctx context.Context) context.Context {
	return context.WithValue(ctx, withoutSyncKey{}, true)
}

// setSync applies WithoutSync. A transaction keeps the setting that it began with.
func (c *cachingConn) setSync(ctx context.Context) error {
	relaxed := ctx.Value(withoutSyncKey{}) != nil
	if c.inTransaction || relaxed == c.relaxed {
		return nil
	}
	pragma := "PRAGMA synchronous = FULL"
	if relaxed {
		pragma = "PRAGMA synchronous = NORMAL"
	}
	_, err := c.sqliteConn.ExecContext(context.WithoutCancel(ctx), pragma, nil)
	if err == nil {
		c.relaxed = relaxed
	}
	return err
}

func (c *cachingConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	tx, err := retryWhileBusy(ctx, c, func() (driver.Tx, error) {
		if err := c.setSync(ctx); err != nil {
			return nil, err
		}
		return c.sqliteConn.BeginTx(ctx, options)
	})
	if err != nil {
		return nil, err
	}
	c.inTransaction = true
	return interruptibleTx{tx, c, c.handle.interruptWhenDone(ctx)}, nil
}

type interruptibleTx struct {
	tx            driver.Tx
	conn          *cachingConn
	stopInterrupt func()
}

func (t interruptibleTx) Commit() error {
	t.stopInterrupt()
	t.conn.inTransaction = false
	return t.tx.Commit()
}

func (t interruptibleTx) Rollback() error {
	t.stopInterrupt()
	t.conn.inTransaction = false
	return t.tx.Rollback()
}
