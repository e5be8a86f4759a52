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

// durability is a connection's synchronous setting. A transaction keeps the setting that it began with.
type durability struct{ relaxed, inTransaction bool }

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
	if err := c.setSync(ctx); err != nil {
		return nil, err
	}
	tx, err := c.sqliteConn.BeginTx(ctx, options)
	if err != nil {
		return nil, err
	}
	c.inTransaction = true
	return interruptibleTx{tx, &c.durability, c.handle.interruptWhenDone(ctx)}, nil
}

type interruptibleTx struct {
	tx            driver.Tx
	state         *durability
	stopInterrupt func()
}

func (t interruptibleTx) Commit() error {
	t.stopInterrupt()
	t.state.inTransaction = false
	return t.tx.Commit()
}

func (t interruptibleTx) Rollback() error {
	t.stopInterrupt()
	t.state.inTransaction = false
	return t.tx.Rollback()
}
