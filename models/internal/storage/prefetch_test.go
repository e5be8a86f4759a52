package storage

import (
	"errors"
	"slices"
	"testing"
)

// noteHint says that a write will look up a note.
type noteHint struct{ text string }

type prefetchedNotes struct {
	calls int
	texts []string
}

func (noteHint) SharesLocks() bool { return true }

func (noteHint) Prefetch(tx *Tx) error {
	var texts []string
	for _, hint := range Hints[noteHint](tx) {
		texts = append(texts, hint.text)
	}
	if err := tx.PrefetchIDs("notes", len(texts)); err != nil {
		return err
	}
	prefetched := PerTx[prefetchedNotes](tx)
	prefetched.calls++
	take := func(found []string) { prefetched.texts = found }
	fields := func(text *string) []any { return []any{text} }
	return PrefetchRows(tx, take, fields, "SELECT text FROM notes WHERE text = ANY(?) ORDER BY text", texts)
}

func TestGroupPrefetchesOnceBeforeItsFirstWrite(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	must(t, errors.Join(writeGroup(t, s, addNote("a"), addNote("b"), addNote("c"))...))
	var got prefetchedNotes
	var reserved int
	calls := []func() error{func() error {
		return s.Write(t.Context(), 1, func(tx *Tx) error {
			got = *PerTx[prefetchedNotes](tx)
			reserved = len(tx.reservedIDs["notes"])
			return nil
		})
	}}
	for _, text := range []string{"a", "missing", "c"} {
		calls = append(calls, func() error { return s.WriteHinted(t.Context(), 1, noteHint{text}, func(*Tx) error { return nil }) })
	}
	must(t, errors.Join(inOneGroup(t, s, calls...)...))
	want, wantReserved := prefetchedNotes{}, 0 // SQLite has no round trips to save
	if onPostgres() {
		want, wantReserved = prefetchedNotes{calls: 1, texts: []string{"a", "c"}}, 3
	}
	if got.calls != want.calls || !slices.Equal(got.texts, want.texts) || reserved != wantReserved {
		t.Errorf("prefetched %v and %d ids, want %v and %d", got, reserved, want, wantReserved)
	}
}
