package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"regexp"
)

// Parsing most of these statements costs SQLite more than running them, and the driver caches none.
// This wrapper caches those that have parameters: the delivery path's and River's. bun writes
// its values into the text, so its queries are not cached.

const maxStatements = 200

// If a LIMIT is a bare parameter, SQLite plans with its value, and so prepares the statement
// again for every run. Adding "+0" prevents that.
var boundLimit = regexp.MustCompile(`LIMIT \?\d*`)

type cachingConnector struct {
	driver.Connector
	queryOnly, pollsLock bool
}

type sqliteConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
	driver.Pinger
	driver.SessionResetter
	driver.Validator
}

type sqliteStmt interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

type sqliteRows = driver.RowsColumnTypeDatabaseTypeName

func (c cachingConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	full, ok := conn.(sqliteConn)
	if !ok {
		return nil, fmt.Errorf("the SQLite driver's %T lacks a method that Sealpost needs", conn)
	}
	handle, err := handleOf(conn)
	if err != nil {
		return nil, err
	}
	if c.pollsLock {
		if _, err := full.ExecContext(ctx, noBusyTimeout, nil); err != nil {
			return nil, errors.Join(err, conn.Close())
		}
	}
	return &cachingConn{sqliteConn: full, handle: handle, queryOnly: c.queryOnly, pollsLock: c.pollsLock, idle: map[string]sqliteStmt{}}, nil
}

// cachingConn needs no lock: database/sql uses a connection from one goroutine at a time.
type cachingConn struct {
	sqliteConn
	handle               sqliteHandle
	queryOnly, pollsLock bool
	// relaxed is set while synchronous is NORMAL.
	relaxed, inTransaction bool
	idle                   map[string]sqliteStmt // a statement with open rows is not in here
}

func (c *cachingConn) take(ctx context.Context, query string) (sqliteStmt, error) {
	if stmt, ok := c.idle[query]; ok {
		delete(c.idle, query)
		return stmt, nil
	}
	stmt, err := c.PrepareContext(ctx, boundLimit.ReplaceAllString(query, "$0+0"))
	if err != nil {
		return nil, err
	}
	return stmt.(sqliteStmt), nil
}

func (c *cachingConn) putBack(query string, stmt sqliteStmt) {
	if duplicate, ok := c.idle[query]; ok {
		_ = duplicate.Close()
	} else if len(c.idle) >= maxStatements {
		c.closeStatements()
	}
	c.idle[query] = stmt
}

func (c *cachingConn) closeStatements() {
	for _, stmt := range c.idle {
		_ = stmt.Close()
	}
	clear(c.idle)
}

func (c *cachingConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	return retryWhileBusy(ctx, c, func() (driver.Result, error) { return c.exec(ctx, query, args) })
}

func (c *cachingConn) exec(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if err := c.setSync(ctx); err != nil {
		return nil, err
	}
	if len(args) == 0 {
		return c.sqliteConn.ExecContext(ctx, query, args)
	}
	stmt, err := c.take(ctx, query)
	if err != nil {
		return nil, err
	}
	defer c.putBack(query, stmt)
	return stmt.ExecContext(ctx, args)
}

func (c *cachingConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	rows, err := retryWhileBusy(ctx, c, func() (driver.Rows, error) { return c.query(ctx, query, args) })
	// A write produces all its rows before it returns the first, and an interrupt would roll it back.
	if err != nil || !c.queryOnly || ctx.Done() == nil {
		return rows, err
	}
	return interruptibleRows{rows.(sqliteRows), ctx, c.handle.interruptWhenDone(ctx)}, nil
}

func (c *cachingConn) query(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if err := c.setSync(ctx); err != nil {
		return nil, err
	}
	if len(args) == 0 {
		return c.sqliteConn.QueryContext(ctx, query, args)
	}
	stmt, err := c.take(ctx, query)
	if err != nil {
		return nil, err
	}
	rows, err := stmt.QueryContext(ctx, args)
	if err != nil {
		_ = stmt.Close()
		return nil, err
	}
	return &cachedRows{sqliteRows: rows.(sqliteRows), conn: c, query: query, stmt: stmt}, nil
}

func (c *cachingConn) Close() error {
	c.closeStatements()
	return c.sqliteConn.Close()
}

type cachedRows struct {
	sqliteRows
	conn  *cachingConn
	query string
	stmt  sqliteStmt
}

func (r *cachedRows) Close() error {
	defer r.conn.putBack(r.query, r.stmt)
	return r.sqliteRows.Close()
}
