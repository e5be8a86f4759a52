package storage

import (
	"errors"
	"fmt"
	"reflect"
	"testing"

	"github.com/sealpost/sealpost/internal/secretbox"
)

var sealedNotes = SealedColumn{Table: "notes", Column: "sealed", Label: "text", Account: "1"}

// sealNote stores a note whose secret is its text.
func sealNote(tx *Tx, text string) error {
	sealed, err := tx.Seal(text, []byte(text))
	if err != nil {
		return err
	}
	return tx.Exec("INSERT INTO notes (text, sealed) VALUES (?, ?)", text, sealed)
}

func sealedNote(t *testing.T, s *Store, text string) (sealed []byte) {
	t.Helper()
	must(t, s.Reader(t.Context()).Row("SELECT sealed FROM notes WHERE text = ?", text).Scan(&sealed))
	return sealed
}

func wantReadable(t *testing.T, s *Store, text string) {
	t.Helper()
	if plain, err := s.Reader(t.Context()).Open(text, sealedNote(t, s, text)); err != nil || string(plain) != text {
		t.Errorf("%s opens as %q, with the error %v", text, plain, err)
	}
}

func TestSealedValueNeedsItsLabelAndTheMasterKey(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	must(t, s.Write(t.Context(), 1, func(tx *Tx) error { return sealNote(tx, "a") }))
	if _, err := s.Reader(t.Context()).Open("b", sealedNote(t, s, "a")); !errors.Is(err, secretbox.ErrWrongKey) {
		t.Errorf("with another label: %v", err)
	}
	if _, err := openStore(t, Config{DB: s.DB, MasterKey: secretbox.NewKey()}); !errors.Is(err, ErrWrongMasterKey) {
		t.Errorf("with another master key: %v", err)
	}
	reopened, err := openStore(t, s.Config)
	must(t, err)
	wantReadable(t, reopened, "a")
}

func TestRekeyKeepsValuesReadableAtEveryStep(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	server, err := openStore(t, Config{DB: s.DB, MasterKey: s.Config.MasterKey, Serves: true})
	must(t, err)
	command, err := openStore(t, s.Config)
	must(t, err)
	const notes = resealBatch + 1
	must(t, s.Write(t.Context(), 1, func(tx *Tx) (err error) {
		for i := range notes {
			err = errors.Join(err, sealNote(tx, fmt.Sprint(i)))
		}
		return err
	}))
	underOldKey := sealedNote(t, s, "0")

	master := secretbox.NewKey()
	must(t, s.Write(t.Context(), NoAccount, func(tx *Tx) error { return tx.ChangeKeys(master, true) }))
	halfway, err := openStore(t, Config{DB: s.DB, MasterKey: master})
	must(t, err)
	wantReadable(t, halfway, "0")
	must(t, server.Write(t.Context(), 1, func(tx *Tx) error { return sealNote(tx, "by the server") }))
	wantReadable(t, halfway, "by the server")
	if err := command.Write(t.Context(), 1, func(tx *Tx) error { return sealNote(tx, "by a command") }); !errors.Is(err, errKeysChanged) {
		t.Errorf("a command with the old master key: %v", err)
	}

	count, err := s.Reseal(t.Context(), sealedNotes)
	if err != nil || count != notes+1 {
		t.Errorf("resealed %d, with the error %v", count, err)
	}
	must(t, s.Write(t.Context(), NoAccount, (*Tx).ForgetRetiredKeys))
	after, err := openStore(t, Config{DB: s.DB, MasterKey: master})
	must(t, err)
	wantReadable(t, server, "0")
	wantReadable(t, after, fmt.Sprint(notes-1))
	if _, err := after.Reader(t.Context()).Open("0", underOldKey); !errors.Is(err, secretbox.ErrWrongKey) {
		t.Errorf("a value under the retired key: %v", err)
	}
	if !reflect.DeepEqual(after.CookieKeys(), command.CookieKeys()) {
		t.Error("the cookie keys have changed")
	}
}
