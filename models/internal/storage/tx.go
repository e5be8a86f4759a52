package storage

import (
	"context"
	"database/sql"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/postgres"
)

// Conn is the read pool or a transaction. Most queries go through bun. The delivery path uses the
// methods here instead, whose statements have parameters and so are parsed only once.
type Conn struct {
	Ctx   context.Context
	Store *Store
	Bun   bun.IDB
	raw   interface {
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
		QueryRowContext(context.Context, string, ...any) *sql.Row
	}
}

type interruptibleKey struct{}

// Interruptible marks the context of a request. Its reads stop when it ends, and its writes wait at most MaxWait for a lock.
func Interruptible(ctx context.Context) context.Context {
	return context.WithValue(ctx, interruptibleKey{}, true)
}

// Reader returns the read pool. On SQLite only an Interruptible context cancels a query: watching a context
// takes two goroutines for each query, which costs more than the delivery path's queries do.
func (s *Store) Reader(ctx context.Context) Conn {
	if !s.DB.Postgres() && ctx.Value(interruptibleKey{}) == nil {
		ctx = context.WithoutCancel(ctx)
	}
	return Conn{Ctx: ctx, Store: s, Bun: s.DB.Read, raw: s.DB.Read.DB}
}

// Row runs a query for one row.
func (c Conn) Row(query string, args ...any) *sql.Row {
	return c.raw.QueryRowContext(c.Ctx, c.Store.DB.Rebind(query), args...)
}

// Collect scans every row of a query. fields returns the addresses to scan one row into.
func Collect[T any](c Conn, fields func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := c.raw.QueryContext(c.Ctx, c.Store.DB.Rebind(query), args...) //nolint:rowserrcheck // scanAll does
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	return scanAll(rows, fields)
}

func scanAll[T any](rows database.Rows, fields func(*T) []any) ([]T, error) {
	var all []T
	var zero T
	for rows.Next() {
		all = append(all, zero)
		if err := rows.Scan(fields(&all[len(all)-1])...); err != nil {
			return nil, err
		}
	}
	return all, rows.Err()
}

// Column is Collect for a query of one column.
func Column[T any](c Conn, query string, args ...any) ([]T, error) {
	return Collect(c, func(value *T) []any { return []any{value} }, query, args...)
}

// Tx is the transaction that a group of writes shares. Change the database only through its methods,
// so that the writer knows whether a rejected write has left anything behind. testmode.WriteTwice checks that.
type Tx struct {
	Conn
	// Now is when the running write began.
	Now Time
	// Accounts are those of the whole group, sorted.
	Accounts []int64

	writer *writer
	inner  bun.Tx
	group  []*write
	runMode
	locks heldLocks

	// running is nil while the Flushers run.
	running *write
	// written is whether the running write has changed anything.
	written bool
	// changesBefore is totalChanges when the running write began.
	changesBefore int64

	// reservedIDs are taken from a table's sequence and not yet used. reserveSize is how many were last taken.
	reservedIDs map[string][]int64
	reserveSize map[string]int

	attached    []any
	afterCommit []func()
}

// runMode has the options of one run of a group.
type runMode struct {
	// pipelined lets statements be deferred. It is for PostgreSQL only.
	pipelined bool
	// dryRun ends with a rollback. It is for testmode.WriteTwice.
	dryRun bool
}

func (wr *writer) newTx(group []*write, mode runMode) *Tx {
	return &Tx{
		Conn:        Conn{Store: wr.store},
		Accounts:    accountsOf(group),
		writer:      wr,
		group:       group,
		runMode:     mode,
		reservedIDs: map[string][]int64{},
		reserveSize: map[string]int{},
	}
}

// accountsOf returns each account once, sorted.
func accountsOf(writes []*write) (accounts []int64) {
	for _, w := range writes {
		accounts = append(accounts, w.accounts...)
	}
	slices.Sort(accounts)
	return slices.Compact(accounts)
}

func (tx *Tx) begin(ctx context.Context) (err error) {
	var options sql.TxOptions
	if tx.pipelined {
		options.Isolation = postgres.LevelPipelined
	}
	if tx.inner, err = tx.Store.DB.Write.BeginTx(ctx, &options); err != nil {
		return err
	}
	if !tx.Store.DB.Postgres() { // the transaction watches the deadline; each statement that did would cost a goroutine
		ctx = context.WithoutCancel(ctx)
	}
	tx.Conn = Conn{Ctx: ctx, Store: tx.Store, Bun: tx.inner, raw: tx.inner.Tx}
	return nil
}

// run runs one write of the group.
func (tx *Tx) run(w *write) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic in a write: %v\n%s", cause, debug.Stack())
		}
	}()
	tx.running = w
	tx.Now = tx.Store.Now()
	tx.written = false
	tx.changesBefore = tx.totalChanges()
	err = w.fn(tx)
	tx.checkUnmarkedChanges()
	return err
}

// markWritten comes before each statement that may change something.
func (tx *Tx) markWritten() {
	tx.LockExclusively()
	tx.markWrittenShared()
}

// markWrittenShared is markWritten for a statement that needs only a shared lock.
func (tx *Tx) markWrittenShared() {
	tx.checkUnmarkedChanges()
	tx.written = true
}

func (tx *Tx) checkUnmarkedChanges() {
	if !tx.written && tx.totalChanges() > tx.changesBefore {
		panic("rows were changed through Conn, which is for reads; use a method of Tx, or ExecReturning")
	}
}

// totalChanges counts the rows that the connection has ever changed. It is 0 except in a dry run.
func (tx *Tx) totalChanges() (rows int64) {
	if tx.dryRun {
		_ = tx.Row("SELECT total_changes()").Scan(&rows) // the write's own statements report a failed transaction
	}
	return rows
}

func (tx *Tx) commit() error {
	tx.running = nil
	if err := tx.flushAttached(); err != nil || tx.dryRun {
		return err
	}
	if err := tx.inner.Commit(); err != nil {
		if err := tx.writer.committer.Resolve(err); err != nil {
			return err
		}
	}
	for _, fn := range tx.afterCommit {
		fn()
	}
	return nil
}

// AfterCommit calls fn once the transaction is durable, before any write of the group returns.
func (tx *Tx) AfterCommit(fn func()) { tx.afterCommit = append(tx.afterCommit, fn) }

// DelayReturn makes the running write return this long after the commit. It does not delay other writes.
func (tx *Tx) DelayReturn(delay time.Duration) { tx.running.delay = delay }

// Exec runs a statement.
func (tx *Tx) Exec(query string, args ...any) error {
	_, err := tx.exec(query, args...)
	return err
}

func (tx *Tx) exec(query string, args ...any) (sql.Result, error) {
	tx.markWritten()
	return tx.execUnmarked(query, args...)
}

func (tx *Tx) execUnmarked(query string, args ...any) (sql.Result, error) {
	for _, arg := range args {
		if value, ok := arg.([]byte); ok && len(value) > largeValue {
			tx.writer.largeBytes += len(value)
		}
	}
	return tx.inner.Tx.ExecContext(tx.Ctx, tx.Store.DB.Rebind(query), args...)
}

// ExecReturning runs a statement with a RETURNING clause of one column.
func ExecReturning[T any](tx *Tx, query string, args ...any) ([]T, error) {
	tx.markWritten()
	return Column[T](tx.Conn, query, args...)
}

// Insert stores a bun model and fills in its id.
func (tx *Tx) Insert(model any) error {
	tx.markWritten()
	_, err := tx.Bun.NewInsert().Model(model).Exec(tx.Ctx)
	return err
}

// Update stores the named columns of a bun model, or all of them.
func (tx *Tx) Update(model any, columns ...string) error {
	tx.markWritten()
	_, err := tx.Bun.NewUpdate().Model(model).Column(columns...).WherePK().Exec(tx.Ctx)
	return err
}

// ExecList runs a statement through bun, which can expand a bun.List of any length.
func (tx *Tx) ExecList(query string, args ...any) error {
	tx.markWritten()
	_, err := tx.Bun.ExecContext(tx.Ctx, query, args...)
	return err
}

// FirstRow returns a query's first row, or the zero value if it has none.
func FirstRow[T any](ctx context.Context, query *bun.SelectQuery) (row T, err error) {
	var rows []T
	if err := query.Scan(ctx, &rows); err != nil || len(rows) == 0 {
		return row, err
	}
	return rows[0], nil
}
