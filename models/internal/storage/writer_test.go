package storage

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testmode"
)

func TestWaitingWritesShareATransaction(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	var accounts []int64
	var inside, outside []string
	results := writeGroup(t, s, addNote("a"), func(tx *Tx) (err error) {
		accounts = tx.Accounts
		if inside, err = Column[string](tx.Conn, "SELECT text FROM notes"); err != nil {
			return err
		}
		outside, err = Column[string](s.Reader(t.Context()), "SELECT text FROM notes")
		return err
	})
	must(t, errors.Join(results...))
	if !slices.Equal(accounts, []int64{1, 2}) || len(inside) != 1 || len(outside) != 0 {
		t.Errorf("the second write saw the accounts %v and the notes %q, while a reader saw %q", accounts, inside, outside)
	}
	wantNotes(t, s, "a")
}

var errRejected = Errorf(Conflict, "rejected")

func TestFailedWriteIsTakenOutOfItsGroup(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	const insert = "INSERT INTO notes (text) VALUES (?)"
	rejectAfter := func(change func(*Tx) error) func(*Tx) error {
		return func(tx *Tx) error { return errors.Join(change(tx), errRejected) }
	}
	for name, failing := range map[string]func(*Tx) error{
		"a statement fails":          addNote("first"),
		"a deferred statement fails": func(tx *Tx) error { return tx.ExecDeferred(insert, "first") },
		"a deferred row fails":       func(tx *Tx) error { return tx.InsertDeferred(noteRows, int64(-1), "first") },
		"a deferred task fails":      func(tx *Tx) error { return tx.EnqueueNow(noteTask("first")) },
		"it panics":                  func(tx *Tx) error { panic(addNote("bad")(tx)) },

		"it rejects after Insert":         rejectAfter(addNote("bad")),
		"it rejects after Exec":           rejectAfter(func(tx *Tx) error { return tx.Exec(insert, "bad") }),
		"it rejects after ExecList":       rejectAfter(func(tx *Tx) error { return tx.ExecList(insert, "bad") }),
		"it rejects after ExecDeferred":   rejectAfter(func(tx *Tx) error { return tx.ExecDeferred(insert, "bad") }),
		"it rejects after InsertDeferred": rejectAfter(func(tx *Tx) error { return tx.InsertDeferred(noteRows, int64(-1), "bad") }),
		"it rejects after EnqueueNow":     rejectAfter(func(tx *Tx) error { return tx.EnqueueNow(noteTask("bad")) }),
		"it rejects after ExecReturning": rejectAfter(func(tx *Tx) error {
			_, err := ExecReturning[int64](tx, insert+" RETURNING id", "bad")
			return err
		}),
	} {
		t.Run(name, func(t *testing.T) {
			must(t, s.Write(t.Context(), 1, func(tx *Tx) error { return tx.Exec("DELETE FROM notes") }))
			results := writeGroup(t, s, addNote("first"), failing, addNote("last"))
			if results[0] != nil || results[1] == nil || results[2] != nil {
				t.Errorf("the results are %v", results)
			}
			wantNotes(t, s, "first", "last")
		})
	}
}

func TestRejectionBeforeAnyChangeCausesNoRetry(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	var runs int
	results := writeGroup(t, s, counted(&runs, addNote("a")), func(tx *Tx) error {
		_, err := Column[string](tx.Conn, "SELECT text FROM notes")
		return errors.Join(err, errRejected)
	})
	if runs != 1 || results[0] != nil || !errors.Is(results[1], errRejected) {
		t.Errorf("%d runs, with the results %v", runs, results)
	}
	wantNotes(t, s, "a")
}

// runCount is attached state that stores a note when it is flushed.
type runCount struct{ runs int }

func (c *runCount) Flush(tx *Tx) error { return addNote(strings.Repeat("x", c.runs))(tx) }

func TestRetryStartsWithNewHooksAndState(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	var runs, hooks int
	good := counted(&runs, func(tx *Tx) error {
		PerTx[runCount](tx).runs++
		tx.AfterCommit(func() {
			hooks++
			wantNotes(t, s, "xx") // it is committed by now
		})
		return nil
	})
	writeGroup(t, s, good, good, func(tx *Tx) error {
		tx.AfterCommit(func() { t.Error("the hook of a failed write ran") })
		return errors.New("failed")
	})
	if runs != 4 || hooks != 2 {
		t.Errorf("%d runs and %d hooks, want 4 and 2", runs, hooks)
	}
}

func TestAbandonedWriteNeverRuns(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	resume := pauseWriter(t, s)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Write(ctx, 1, addNote("abandoned")); !Is(err, Unavailable) {
		t.Errorf("the result is %v", err)
	}
	resume()
	must(t, s.Write(t.Context(), 1, addNote("later")))
	wantNotes(t, s, "later")
}

func TestStartedWriteOutlivesItsCaller(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	must(t, s.Write(ctx, 1, func(tx *Tx) error {
		cancel()
		return addNote("a")(tx)
	}))
	wantNotes(t, s, "a")
}

func TestDelayHoldsBackItsCaller(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	const delay = 50 * time.Millisecond
	var committed time.Time
	must(t, s.Write(t.Context(), 1, func(tx *Tx) error {
		tx.DelayReturn(delay)
		tx.AfterCommit(func() { committed = time.Now() })
		return nil
	}))
	if waited := time.Since(committed); waited < delay {
		t.Errorf("returned %s after the commit", waited)
	}
}

func writeTwice(t *testing.T) {
	t.Helper()
	if onPostgres() {
		t.Skip("writes run twice only on SQLite")
	}
	t.Setenv(testmode.WriteTwiceVariable, "1")
}

func TestWriteTwiceCommitsOnlyTheSecondRun(t *testing.T) {
	writeTwice(t)
	s := newStore(t)
	var runs, hooks int
	must(t, s.Write(t.Context(), 1, counted(&runs, func(tx *Tx) error {
		tx.AfterCommit(func() { hooks++ })
		return addNote(strings.Repeat("x", runs))(tx)
	})))
	if runs != 2 || hooks != 1 {
		t.Errorf("%d runs and %d hooks, want 2 and 1", runs, hooks)
	}
	wantNotes(t, s, "xx")
}

func TestWriteTwiceCatchesAChangeThroughAReadMethod(t *testing.T) {
	writeTwice(t)
	s := newStore(t)
	for _, then := range []func(*Tx) error{addNote("b"), func(*Tx) error { return errRejected }} {
		err := s.Write(t.Context(), 1, func(tx *Tx) error {
			_, err := Column[int64](tx.Conn, "INSERT INTO notes (text) VALUES ('a') RETURNING id")
			return errors.Join(err, then(tx))
		})
		if err == nil || !strings.Contains(err.Error(), "ExecReturning") {
			t.Errorf("the result is %v", err)
		}
	}
	wantNotes(t, s)
}
