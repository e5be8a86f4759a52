package sqlite

import (
	"context"
	"database/sql/driver"
	"fmt"
	"reflect"

	"modernc.org/libc"
	sqlite3 "modernc.org/sqlite/lib"
)

// The driver interrupts a statement only for that statement's own context, and only until its
// first row. This file covers the later rows of a read, and the context of a whole transaction.

// sqliteHandle is the sqlite3* of an open connection.
type sqliteHandle uintptr

// handleOf reads an unexported field, because the driver has no method that interrupts.
func handleOf(conn driver.Conn) (sqliteHandle, error) {
	field := reflect.Indirect(reflect.ValueOf(conn)).FieldByName("db")
	if field.Kind() != reflect.Uintptr {
		return 0, fmt.Errorf("the SQLite driver's %T lacks a field that Sealpost needs", conn)
	}
	return sqliteHandle(field.Uint()), nil
}

// interruptWhenDone aborts the running statement when ctx ends. Once stop has returned, no interrupt can
// reach a later statement or a closed connection. Call stop exactly once.
func (h sqliteHandle) interruptWhenDone(ctx context.Context) (stop func()) {
	if ctx.Done() == nil {
		return func() {}
	}
	interrupted := make(chan struct{})
	unregister := context.AfterFunc(ctx, func() {
		defer close(interrupted)
		tls := libc.NewTLS() // the connection's own TLS is in use
		defer tls.Close()
		sqlite3.Xsqlite3_interrupt(tls, uintptr(h))
	})
	return func() {
		if !unregister() {
			<-interrupted
		}
	}
}

// interruptibleRows are the rows of a read whose context can be cancelled. database/sql closes them exactly once.
type interruptibleRows struct {
	sqliteRows
	ctx  context.Context
	stop func()
}

func (r interruptibleRows) Next(values []driver.Value) error {
	err := r.sqliteRows.Next(values)
	if err != nil && r.ctx.Err() != nil {
		return r.ctx.Err()
	}
	return err
}

func (r interruptibleRows) Close() error {
	r.stop()
	return r.sqliteRows.Close()
}
