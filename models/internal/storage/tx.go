package storage

import (
	"context"
	"database/sql"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/database"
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

// Interruptible marks the context of a request, whose reads must stop when it ends.
func Interruptible(ctx context.Context) context.Context {
	return context.WithValue(ctx, interruptibleKey{}, true)
}

// Reader returns the read pool. On SQLite it watches only an Interruptible context: that takes two
// goroutines for each query, which is more than the delivery path's queries cost.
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

// Tx is the transaction that a group of writes shares. Every change goes through its methods, so
// that the writer knows whether a write that failed has left anything behind.
type Tx struct {
	Conn
	// Now is when the write that is running began, and Wrote whether it has changed anything.
	Now   Time
	Wrote bool
	// Accounts are those of the whole group.
	Accounts []int64

	inner   bun.Tx
	group   []*write
	running *write
	// pipelined is the context of the statements that are not waited for.
	pipelined context.Context
	// spareIDs are drawn from a table's sequence and not yet used; drawSize is how many the last draw took.
	spareIDs map[string][]int64
	drawSize map[string]int

	attached  []any
	committed []func()
}

func (s *Store) begin(ctx context.Context, group []*write, pipeline bool) (*Tx, error) {
	pipelined := ctx
	if pipeline {
		pipelined = database.Pipelined(ctx)
	}
	inner, err := s.DB.Write.BeginTx(pipelined, nil)
	if !s.DB.Postgres() { // the transaction watches the deadline; a statement that did would cost a goroutine
		ctx, pipelined = context.WithoutCancel(ctx), context.WithoutCancel(pipelined)
	}
	tx := &Tx{
		Conn:      Conn{Ctx: ctx, Store: s, Bun: inner, raw: inner.Tx},
		inner:     inner,
		group:     group,
		pipelined: pipelined,
		spareIDs:  map[string][]int64{},
		drawSize:  map[string]int{},
	}
	return tx, err
}

func (tx *Tx) commit() error {
	if err := tx.flushAttached(); err != nil {
		return err
	}
	if err := tx.inner.Commit(); err != nil {
		if err := tx.Store.writer.committer.Resolve(err); err != nil {
			return err
		}
	}
	for _, fn := range tx.committed {
		fn()
	}
	return nil
}

// AfterCommit calls fn once the transaction is durable, before any caller is told so.
func (tx *Tx) AfterCommit(fn func()) { tx.committed = append(tx.committed, fn) }

// DelayAnswer has the running write return this long after the commit. It holds up no other write.
func (tx *Tx) DelayAnswer(delay time.Duration) { tx.running.delay = delay }

// Exec runs a statement.
func (tx *Tx) Exec(query string, args ...any) error {
	_, err := tx.run(tx.Ctx, query, args...)
	return err
}

func (tx *Tx) run(ctx context.Context, query string, args ...any) (sql.Result, error) {
	tx.Wrote = true
	for _, arg := range args {
		if value, ok := arg.([]byte); ok && len(value) > bulkyValue {
			tx.Store.writer.bulk += len(value)
		}
	}
	return tx.inner.Tx.ExecContext(ctx, tx.Store.DB.Rebind(query), args...)
}

// Put is Exec for the delivery path: a write that nearly always changes a row, and says whether it
// did. On PostgreSQL it is sent without waiting, and says true. If an UPDATE then turns out to have changed
// nothing, the whole group is rolled back and runs again, and this time Put waits and tells the truth.
func (tx *Tx) Put(query string, args ...any) (changed bool, err error) {
	return tx.put(tx.pipelined, query, args)
}

// PutRow is Put for a statement that most writes of a group have. PostgreSQL gets their rows in one.
func (tx *Tx) PutRow(write *database.RowWrite, args ...any) (changed bool, err error) {
	if !tx.Store.DB.Postgres() {
		return tx.Put(write.One, args...)
	}
	return tx.put(database.Together(tx.pipelined, write), write.One, args)
}

func (tx *Tx) put(ctx context.Context, query string, args []any) (changed bool, err error) {
	result, err := tx.run(ctx, query, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}

// InsertRow is PutRow for an INSERT whose first column is the id, which it returns.
func (tx *Tx) InsertRow(table string, write *database.RowWrite, args ...any) (id int64, err error) {
	if !tx.Store.DB.Postgres() {
		result, err := tx.run(tx.Ctx, write.One, append([]any{nil}, args...)...)
		if err != nil {
			return 0, err
		}
		return result.LastInsertId()
	}
	id, err = tx.nextID(table)
	if err != nil {
		return 0, err
	}
	_, err = tx.PutRow(write, append([]any{id}, args...)...)
	return id, err
}

// nextID draws ids from PostgreSQL for the whole group, so that an insert need not be waited for. They
// are drawn under the accounts' locks and the rest are dropped, so within an account they rise with time.
func (tx *Tx) nextID(table string) (id int64, err error) {
	spare := tx.spareIDs[table]
	if len(spare) == 0 {
		tx.drawSize[table] = max(len(tx.group), 2*tx.drawSize[table])
		spare, err = Column[int64](tx.Conn, drawIDs(table), tx.drawSize[table])
		if err != nil {
			return 0, err
		}
	}
	tx.spareIDs[table] = spare[1:]
	return spare[0], nil
}

func drawIDs(table string) string {
	return "SELECT nextval('" + table + "_id_seq') FROM generate_series(1, ?)"
}

// Insert stores a bun model and fills in its id.
func (tx *Tx) Insert(model any) error {
	tx.Wrote = true
	_, err := tx.Bun.NewInsert().Model(model).Exec(tx.Ctx)
	return err
}

// Update stores the named columns of a bun model, or all of them.
func (tx *Tx) Update(model any, columns ...string) error {
	tx.Wrote = true
	_, err := tx.Bun.NewUpdate().Model(model).Column(columns...).WherePK().Exec(tx.Ctx)
	return err
}

// ExecList runs a statement through bun, which can expand a bun.List of any length.
func (tx *Tx) ExecList(query string, args ...any) error {
	tx.Wrote = true
	_, err := tx.Bun.ExecContext(tx.Ctx, query, args...)
	return err
}
