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

// Hint tells the writer what a write will read, and how to lock its accounts.
type Hint interface {
	// Prefetch is called on PostgreSQL, once for each type of hint in the group. It fetches for
	// all hints of that type (see Hints), using only PrefetchRows and PrefetchIDs.
	Prefetch(tx *Tx) error
	// SharesLocks reports whether the write usually needs only shared locks: see locks.go.
	SharesLocks() bool
}

// WriteHinted is Write with a hint.
func (s *Store) WriteHinted(ctx context.Context, account int64, hint Hint, fn func(*Tx) error) error {
	return s.WriteManyHinted(ctx, []int64{account}, hint, fn)
}

// WriteManyHinted is WriteMany with a hint.
func (s *Store) WriteManyHinted(ctx context.Context, accounts []int64, hint Hint, fn func(*Tx) error) error {
	return s.submit(ctx, &write{accounts: accounts, fn: fn, hint: hint})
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

// lockAndPrefetch returns once the group's accounts are locked. The writes whose locks were busy have then left the group.
func (tx *Tx) lockAndPrefetch() error {
	if !tx.Store.DB.Postgres() {
		return nil
	}
	if err := tx.queueLocks(); err != nil {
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
	if err := postgres.Flush(tx.Ctx, tx.inner.Tx); err != nil {
		return err
	}
	tx.handOnBusy()
	return nil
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
