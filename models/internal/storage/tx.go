package storage

import (
	"context"
	"database/sql"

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

func (s *Store) Reader(ctx context.Context) Conn {
	if !s.DB.Postgres() {
		ctx = context.WithoutCancel(ctx) // these queries take less time than watching for a cancel
	}
	return Conn{Ctx: ctx, Store: s, Bun: s.DB.Read, raw: s.DB.Read.DB}
}

func (c Conn) Row(query string, args ...any) *sql.Row {
	return c.raw.QueryRowContext(c.Ctx, c.Store.DB.Rebind(query), args...)
}

// Collect scans every row of a query. fields returns the addresses to scan one row into.
func Collect[T any](c Conn, fields func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := c.raw.QueryContext(c.Ctx, c.Store.DB.Rebind(query), args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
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

func Single[T any](value *T) []any { return []any{value} }

// Tx is the transaction that a group of writes shares. Every change goes through its methods, so
// that the writer knows whether a write that failed has left anything behind.
type Tx struct {
	Conn
	Inner bun.Tx
	Now   Time
	Wrote bool
	// size is the number of writes in the group.
	size      int
	pipelined context.Context
	drawn     map[string][]int64
	draws     map[string]int
	// Accounts are those of the whole group.
	Accounts []int64

	attached  []any
	committed []func()
}

func (s *Store) begin(ctx context.Context, size int, pipeline bool) (*Tx, error) {
	inner, err := s.DB.Write.BeginTx(ctx, nil)
	tx := &Tx{
		Conn: Conn{Ctx: ctx, Store: s, Bun: inner, raw: inner.Tx}, Inner: inner, size: size, pipelined: ctx,
		drawn: map[string][]int64{}, draws: map[string]int{},
	}
	if pipeline {
		tx.pipelined = database.Pipelined(ctx)
	}
	return tx, err
}

func (tx *Tx) commit() error {
	if err := tx.flushAttached(); err != nil {
		return err
	}
	if err := tx.Inner.Commit(); err != nil {
		if err := tx.Store.writer.committer.Resolve(err); err != nil {
			return err
		}
	}
	for _, fn := range tx.committed {
		fn()
	}
	return nil
}

// AfterCommit calls fn once the transaction is durable, before any caller hears of that.
func (tx *Tx) AfterCommit(fn func()) { tx.committed = append(tx.committed, fn) }

func (tx *Tx) Exec(query string, args ...any) error {
	_, err := tx.run(tx.Ctx, query, args...)
	return err
}

func (tx *Tx) run(ctx context.Context, query string, args ...any) (sql.Result, error) {
	tx.Wrote = true
	return tx.Inner.Tx.ExecContext(ctx, tx.Store.DB.Rebind(query), args...)
}

// Put is exec for the delivery path: a write that nearly always changes a row, and says whether it
// did. On PostgreSQL it is pipelined, and the group runs again plainly if that was too hopeful.
func (tx *Tx) Put(query string, args ...any) (changed bool, err error) {
	result, err := tx.run(tx.pipelined, query, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}

// InsertRow is put for an INSERT whose first placeholder is the id, which it returns.
func (tx *Tx) InsertRow(table, query string, args ...any) (id int64, err error) {
	if !tx.Store.DB.Postgres() {
		result, err := tx.run(tx.Ctx, query, append([]any{nil}, args...)...)
		if err != nil {
			return 0, err
		}
		return result.LastInsertId()
	}
	// Ids are drawn for the whole group, so that the insert need not be waited for. They are drawn
	// under the accounts' locks and the rest are dropped, so within an account they rise with time.
	if len(tx.drawn[table]) == 0 {
		tx.draws[table] = max(tx.size, 2*tx.draws[table])
		tx.drawn[table], err = Collect(tx.Conn, Single[int64], "SELECT nextval('"+table+"_id_seq') FROM generate_series(1, ?)", tx.draws[table])
		if err != nil {
			return 0, err
		}
	}
	id, tx.drawn[table] = tx.drawn[table][0], tx.drawn[table][1:]
	_, err = tx.Put(query, append([]any{id}, args...)...)
	return id, err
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
