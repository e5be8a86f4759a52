package storage

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/sealpost/sealpost/models/database"
)

func TestUpdateDeferredReportsAMissedRowHoweverItIsWritten(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	const (
		one  = "notes SET text = ? WHERE text = ?"
		many = "notes SET text = n.new FROM unnest($1::text[], $2::text[]) AS n (new, old) WHERE text = n.old"
	)
	for _, form := range []string{"UPDATE %s", "\n\t\tUPDATE %s\n", " update %s", "/* why */ UPDATE %s -- how"} {
		update := &database.RowWrite{One: fmt.Sprintf(form, one), Many: fmt.Sprintf(form, many)}
		for _, texts := range [][]string{{"a"}, {"missing"}, {"a", "b"}, {"a", "missing", "b"}} {
			must(t, s.Write(t.Context(), 1, func(tx *Tx) error {
				return errors.Join(tx.Exec("DELETE FROM notes"), addNote("a")(tx), addNote("b")(tx))
			}))
			var runs int
			var writes []func(*Tx) error
			changed := make([]bool, len(texts))
			for i, text := range texts {
				writes = append(writes, counted(&runs, func(tx *Tx) (err error) {
					changed[i], err = tx.UpdateDeferred(update, text+"2", text)
					return err
				}))
			}
			must(t, errors.Join(writeGroup(t, s, writes...)...))
			for i, text := range texts {
				if changed[i] != (text != "missing") {
					t.Errorf("%q of %q: changed is %t for %s", form, texts, changed[i], text)
				}
			}
			if retried := runs > len(texts); retried != (onPostgres() && slices.Contains(texts, "missing")) {
				t.Errorf("%q of %q: %d runs", form, texts, runs)
			}
		}
		wantNotes(t, s, "a2", "b2")
	}
}

func TestReadSeesDeferredStatements(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	var seen []string
	must(t, s.Write(t.Context(), 1, func(tx *Tx) (err error) {
		err = errors.Join(
			tx.ExecDeferred("INSERT INTO notes (text) VALUES (?)", "a"),
			tx.EnqueueNow(noteTask("b")),
			tx.InsertDeferred(noteRows, int64(10), "c"),
			tx.InsertDeferred(noteRows, int64(11), "d"),
		)
		if err != nil {
			return err
		}
		seen, err = Column[string](tx.Conn, "SELECT text FROM notes ORDER BY text")
		return err
	}))
	if !slices.Equal(seen, []string{"a", "b", "c", "d"}) {
		t.Errorf("the read saw %q", seen)
	}
}

func TestOnlyDeferredStatementsFailLate(t *testing.T) {
	t.Parallel()
	needPostgres(t)
	s := newStore(t)
	const insert = "INSERT INTO notes (text) VALUES (?)"
	var failedAtOnce []bool
	_ = s.Write(t.Context(), 1, func(tx *Tx) error {
		err := errors.Join(tx.ExecDeferred(insert, "a"), tx.ExecDeferred(insert, "a"))
		failedAtOnce = append(failedAtOnce, err != nil)
		return err
	})
	_ = s.Write(t.Context(), 1, func(tx *Tx) error {
		err := errors.Join(tx.ExecDeferred(insert, "a"), tx.Exec(insert, "b"), tx.Exec(insert, "b"))
		failedAtOnce = append(failedAtOnce, err != nil)
		return err
	})
	if want := []bool{false, true, true}; !slices.Equal(failedAtOnce, want) { // deferred, its retry, and not deferred
		t.Errorf("failed at once: %v, want %v", failedAtOnce, want)
	}
}

func TestInsertWithIDReturnsIncreasingIDs(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	var returned []int64
	for group := range 2 {
		ids := make([]int64, 5) // more than the first reservation
		must(t, s.Write(t.Context(), 1, func(tx *Tx) (err error) {
			for i := range ids {
				if ids[i], err = tx.InsertWithID("notes", noteRows, fmt.Sprint(group, i)); err != nil {
					return err
				}
			}
			return nil
		}))
		returned = append(returned, ids...)
	}
	stored, err := Column[int64](s.Reader(t.Context()), "SELECT id FROM notes ORDER BY text")
	must(t, err)
	if !slices.Equal(stored, returned) || !slices.IsSorted(stored) {
		t.Errorf("returned %v, stored %v", returned, stored)
	}
}
