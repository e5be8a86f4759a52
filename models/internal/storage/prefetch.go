package storage

import (
	"context"
	"reflect"
	"slices"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/postgres"
)

// Every account waits while the writer waits for PostgreSQL. So a group on the delivery path makes only two round
// trips: one takes the locks and prefetches what the writes will read, and the other writes and commits.
// A read that was not prefetched is still correct, and costs one more round trip.

// Hint tells the writer what a write will read.
type Hint interface {
	// Prefetch is called on PostgreSQL, once for each type of hint in the group. It fetches for
	// all hints of that type (see Hints), using only PrefetchRows and PrefetchIDs.
	Prefetch(tx *Tx) error
}

// WriteHinted is Write with a hint.
func (s *Store) WriteHinted(ctx context.Context, account int64, hint Hint, fn func(*Tx) error) error {
	return s.submit(ctx, &write{accounts: []int64{account}, fn: fn, hint: hint})
}

// Hints returns those of the group's hints that are a T.
func Hints[T Hint](tx *Tx) (hints []T) {
	for _, w := range tx.group {
		if hint, ok := w.hint.(T); ok {
			hints = append(hints, hint)
		}
	}
	return hints
}

// lockAndPrefetch returns once the group's accounts are locked.
func (tx *Tx) lockAndPrefetch() error {
	if !tx.Store.DB.Postgres() {
		return nil
	}
	err := tx.deferExecs(func() error { return tx.Store.writer.committer.Lock(tx.Ctx, tx.inner.Tx, tx.Accounts) })
	if err != nil {
		return err
	}
	var asked []reflect.Type
	for _, w := range tx.group {
		if w.hint == nil || slices.Contains(asked, reflect.TypeOf(w.hint)) {
			continue
		}
		asked = append(asked, reflect.TypeOf(w.hint))
		if err := w.hint.Prefetch(tx); err != nil {
			return err
		}
	}
	return postgres.Flush(tx.Ctx, tx.inner.Tx)
}

// PrefetchRows is Collect for a Hint. take gets the rows before the first write runs.
func PrefetchRows[T any](tx *Tx, take func([]T), fields func(*T) []any, query string, args ...any) error {
	scan := func(rows database.Rows) error {
		all, err := scanAll(rows, fields)
		take(all)
		return err
	}
	return postgres.QueueQuery(tx.Ctx, tx.inner.Tx, scan, tx.Store.DB.Rebind(query), args...)
}

// PrefetchIDs reserves ids for about this many calls of InsertWithID.
func (tx *Tx) PrefetchIDs(table string, rows int) error {
	const most = 4096
	take := func(ids []int64) { tx.reservedIDs[table] = ids }
	return PrefetchRows(tx, take, func(id *int64) []any { return []any{id} }, reserveIDs(table), min(rows, most))
}
