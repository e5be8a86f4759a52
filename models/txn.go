package models

import (
	"context"
	"database/sql"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/database"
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
	// size is the number of writes in the group.
	size      int
	pipelined context.Context
	drawn     map[string][]int64
	draws     map[string]int
	// accounts are those of the whole group, and stamps their live webhooks', once read.
	accounts []int64
	stamps   map[int64][]stamped

	// These gather over the whole group and are written just before the commit.
	batch     []int64
	stats     map[statsKey]Tally
	committed []func()
}

func (s *Store) begin(ctx context.Context, size int, pipeline bool) (*txn, error) {
	inner, err := s.db.Write.BeginTx(ctx, nil)
	tx := &txn{
		conn: conn{ctx: ctx, store: s, bun: inner, raw: inner.Tx}, inner: inner, size: size, pipelined: ctx,
		drawn: map[string][]int64{}, draws: map[string]int{}, stats: map[statsKey]Tally{},
	}
	if pipeline {
		tx.pipelined = database.Pipelined(ctx)
	}
	return tx, err
}

func (tx *txn) commit() error {
	if err := tx.flushBatch(); err != nil {
		return err
	}
	if err := tx.flushStats(); err != nil {
		return err
	}
	if err := tx.inner.Commit(); err != nil {
		if err := tx.store.writer.committer.Resolve(err); err != nil {
			return err
		}
	}
	for _, fn := range tx.committed {
		fn()
	}
	return nil
}

func (tx *txn) exec(query string, args ...any) error {
	_, err := tx.run(tx.ctx, query, args...)
	return err
}

func (tx *txn) run(ctx context.Context, query string, args ...any) (sql.Result, error) {
	tx.wrote = true
	return tx.inner.Tx.ExecContext(ctx, tx.store.db.Rebind(query), args...)
}

// put is exec for the delivery path: a write that nearly always changes a row, and says whether it
// did. On PostgreSQL it is pipelined, and the group runs again plainly if that was too hopeful.
func (tx *txn) put(query string, args ...any) (changed bool, err error) {
	result, err := tx.run(tx.pipelined, query, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}

// insertRow is put for an INSERT whose first placeholder is the id, which it returns.
func (tx *txn) insertRow(table, query string, args ...any) (id int64, err error) {
	if !tx.store.db.Postgres() {
		result, err := tx.run(tx.ctx, query, append([]any{nil}, args...)...)
		if err != nil {
			return 0, err
		}
		return result.LastInsertId()
	}
	// Ids are drawn for the whole group, so that the insert need not be waited for. They are drawn
	// under the accounts' locks and the rest are dropped, so within an account they rise with time.
	if len(tx.drawn[table]) == 0 {
		tx.draws[table] = max(tx.size, 2*tx.draws[table])
		tx.drawn[table], err = collect(tx.conn, single[int64], "SELECT nextval('"+table+"_id_seq') FROM generate_series(1, ?)", tx.draws[table])
		if err != nil {
			return 0, err
		}
	}
	id, tx.drawn[table] = tx.drawn[table][0], tx.drawn[table][1:]
	_, err = tx.put(query, append([]any{id}, args...)...)
	return id, err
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
