package storage

import (
	"database/sql"
	"testing"

	"github.com/sealpost/sealpost/models/internal/postgres"
)

type sharingHint struct{}

func (sharingHint) Prefetch(*Tx) error { return nil }
func (sharingHint) SharesLocks() bool  { return true }

// shareLock takes an account's lock as another node's publish does.
func shareLock(t *testing.T, s *Store, account int64) *sql.Tx {
	t.Helper()
	other, err := s.DB.Write.DB.BeginTx(t.Context(), nil)
	must(t, err)
	t.Cleanup(func() { _ = other.Rollback() })
	must(t, s.DB.NewCommitter().QueueLocks(t.Context(), other, postgres.LockRequest{Accounts: []int64{account}, Shared: []bool{true}}))
	must(t, postgres.Flush(t.Context(), other))
	return other
}

func TestOnlySharedStatementsPassASharedLock(t *testing.T) {
	t.Parallel()
	needPostgres(t)
	const insert = "INSERT INTO notes (text) VALUES ('exclusive')"
	for name, change := range map[string]func(*Tx) error{
		"Exec":         func(tx *Tx) error { return tx.Exec(insert) },
		"ExecDeferred": func(tx *Tx) error { return tx.ExecDeferred(insert) },
		"ExecList":     func(tx *Tx) error { return tx.ExecList(insert) },
		"Insert":       addNote("exclusive"),
		"EnqueueNow":   func(tx *Tx) error { return tx.EnqueueNow(noteTask("exclusive")) },
		"ExecReturning": func(tx *Tx) error {
			_, err := ExecReturning[int64](tx, insert+" RETURNING id")
			return err
		},
		"LockExclusively": func(tx *Tx) error {
			tx.LockExclusively()
			return tx.ExecShared(insert)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t)
			other := shareLock(t, s, 1)
			shared := func(account int64, text string) error {
				return s.WriteHinted(t.Context(), account, sharingHint{}, func(tx *Tx) error {
					_, err := tx.InsertWithID("notes", noteRows, text)
					return err
				})
			}
			must(t, shared(1, "beside"))
			results := inOneGroup(t, s,
				func() error { return s.WriteHinted(t.Context(), 1, sharingHint{}, change) },
				func() error {
					defer other.Rollback()
					defer wantNotes(t, s, "beside", "free") // while the lock is still held
					return shared(2, "free")
				},
			)
			must(t, results[0])
			must(t, results[1])
			wantNotes(t, s, "beside", "exclusive", "free")
		})
	}
}

func TestUpgradeWithoutARivalRunsOnce(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	runs := 0
	must(t, s.WriteHinted(t.Context(), 1, sharingHint{}, func(tx *Tx) error {
		runs++
		return addNote("upgraded")(tx)
	}))
	if runs != 1 {
		t.Errorf("it ran %d times", runs)
	}
}

// An exclusive write that waits makes the shared ones queue behind it, but only until it is parked.
func TestSharedWritesAreNotParkedWithAnExclusiveOne(t *testing.T) {
	t.Parallel()
	needPostgres(t)
	s := newStore(t)
	other := shareLock(t, s, 1)
	results := inOneGroup(t, s,
		func() error { return s.Write(t.Context(), 1, addNote("exclusive")) },
		func() error {
			defer other.Rollback()
			defer wantNotes(t, s, "shared")
			return s.WriteHinted(t.Context(), 1, sharingHint{}, func(tx *Tx) error { return tx.ExecShared("INSERT INTO notes (text) VALUES ('shared')") })
		},
	)
	must(t, results[0])
	must(t, results[1])
}
