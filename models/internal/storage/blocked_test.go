package storage

import (
	"context"
	"database/sql"
	"testing"
)

func TestLockedAccountDoesNotBlockOthers(t *testing.T) {
	t.Parallel()
	needPostgres(t)
	for name, lock := range map[string]func(*Store, *sql.Tx) error{
		"the account's lock": func(s *Store, other *sql.Tx) error { return s.DB.NewCommitter().Lock(t.Context(), other, []int64{1}) },
		"a row lock": func(_ *Store, other *sql.Tx) error {
			_, err := other.ExecContext(t.Context(), "SELECT FROM notes FOR UPDATE")
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStore(t)
			must(t, s.Write(t.Context(), 1, addNote("old")))
			other, err := s.DB.Write.DB.BeginTx(t.Context(), nil)
			must(t, err)
			defer other.Rollback()
			must(t, lock(s, other))

			impatient, giveUp := context.WithCancel(t.Context())
			defer giveUp()
			results := inOneGroup(t, s,
				func() error {
					return s.Write(t.Context(), 1, func(tx *Tx) error { return tx.Exec("UPDATE notes SET text = 'new' WHERE text = 'old'") })
				},
				func() error {
					defer other.Rollback()
					return s.Write(impatient, 1, addNote("abandoned"))
				},
				func() error {
					defer giveUp()
					defer wantNotes(t, s, "free", "old") // while the lock is still held
					return s.Write(t.Context(), 2, addNote("free"))
				},
			)
			if results[0] != nil || !Is(results[1], Unavailable) || results[2] != nil {
				t.Errorf("the results are %v", results)
			}
			wantNotes(t, s, "free", "new")
		})
	}
}
