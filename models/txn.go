package models

import (
	"context"
	"database/sql"

	"github.com/uptrace/bun"
)

// conn is the read pool or a transaction. Most queries go through bun. The delivery path uses the
// methods here instead, whose statements have parameters and so are parsed only once.
type conn struct {
	ctx   context.Context
	store *Store
	bun   bun.IDB
	raw   interface {
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
		QueryRowContext(context.Context, string, ...any) *sql.Row
	}
}

func (s *Store) reader(ctx context.Context) conn {
	if !s.db.Postgres() {
		ctx = context.WithoutCancel(ctx) // these queries take less time than watching for a cancel
	}
	return conn{ctx: ctx, store: s, bun: s.db.Read, raw: s.db.Read.DB}
}

func (c conn) row(query string, args ...any) *sql.Row {
	return c.raw.QueryRowContext(c.ctx, c.store.db.Rebind(query), args...)
}

// collect scans every row of a query. fields returns the addresses to scan one row into.
func collect[T any](c conn, fields func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := c.raw.QueryContext(c.ctx, c.store.db.Rebind(query), args...)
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

func single[T any](value *T) []any { return []any{value} }

// txn is the transaction that a group of writes shares. Every change goes through its methods, so
// that the writer knows whether a write that failed has left anything behind.
type txn struct {
	conn
	inner bun.Tx
	now   Time
	wrote bool
	// accounts are those of the whole group, and stamps their live webhooks', once read.
	accounts []int64
	stamps   map[int64][]stamped

	// These gather over the whole group and are written just before the commit.
	batch     []int64
	stats     map[statsKey]Tally
	committed []func()
}

func (s *Store) begin(ctx context.Context) (*txn, error) {
	inner, err := s.db.Write.BeginTx(ctx, nil)
	return &txn{conn: conn{ctx: ctx, store: s, bun: inner, raw: inner.Tx}, inner: inner, stats: map[statsKey]Tally{}}, err
}

func (tx *txn) commit() error {
	if err := tx.flushBatch(); err != nil {
		return err
	}
	if err := tx.flushStats(); err != nil {
		return err
	}
	if err := tx.inner.Commit(); err != nil {
		return err
	}
	for _, fn := range tx.committed {
		fn()
	}
	return nil
}

func (tx *txn) exec(query string, args ...any) error {
	_, err := tx.count(query, args...)
	return err
}

// count runs a statement and returns how many rows it changed.
func (tx *txn) count(query string, args ...any) (int, error) {
	tx.wrote = true
	result, err := tx.inner.Tx.ExecContext(tx.ctx, tx.store.db.Rebind(query), args...)
	if err != nil {
		return 0, err
	}
	n, err := result.RowsAffected()
	return int(n), err
}

// insertRow runs an INSERT and returns the new id. RETURNING would slow SQLite down.
func (tx *txn) insertRow(query string, args ...any) (id int64, err error) {
	tx.wrote = true
	if tx.store.db.Postgres() {
		err = tx.row(query+" RETURNING id", args...).Scan(&id)
		return id, err
	}
	result, err := tx.inner.Tx.ExecContext(tx.ctx, query, args...)
	if err != nil {
		return 0, err
	}
	return result.LastInsertId()
}

// insert stores a bun model and fills in its id.
func (tx *txn) insert(model any) error {
	tx.wrote = true
	_, err := tx.bun.NewInsert().Model(model).Exec(tx.ctx)
	return err
}

// update stores the named columns of a bun model, or all of them.
func (tx *txn) update(model any, columns ...string) error {
	tx.wrote = true
	_, err := tx.bun.NewUpdate().Model(model).Column(columns...).WherePK().Exec(tx.ctx)
	return err
}

// execList runs a statement through bun, which can expand a bun.List of any length.
func (tx *txn) execList(query string, args ...any) error {
	tx.wrote = true
	_, err := tx.bun.ExecContext(tx.ctx, query, args...)
	return err
}
