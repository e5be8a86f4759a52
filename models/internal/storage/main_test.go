package storage

import (
	"context"
	"database/sql"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models/database"
)

// These tests use SQLite, or PostgreSQL with TEST_DATABASE=postgres and TEST_POSTGRES_URL.

func TestMain(m *testing.M) {
	_ = os.Unsetenv(testmode.WriteTwiceVariable) // they count how often a write runs
	m.Run()
}

func onPostgres() bool { return os.Getenv("TEST_DATABASE") == "postgres" }

func needPostgres(t *testing.T) {
	t.Helper()
	if !onPostgres() {
		t.Skip("needs TEST_DATABASE=postgres")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatal("timed out waiting for " + what)
		}
	}
}

// newDatabase returns an empty database.
func newDatabase(t *testing.T) (db *database.DB) {
	t.Helper()
	var err error
	if onPostgres() {
		db, err = database.OpenPostgres(t.Context(), newPostgres(t))
	} else {
		db, err = database.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "test.db"))
	}
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func newPostgres(t *testing.T) string {
	t.Helper()
	admin, name := os.Getenv("TEST_POSTGRES_URL"), ids.New("sealpost_test_")
	exec := func(statement string) error {
		ctx := context.Background()
		conn, err := pgconn.Connect(ctx, admin)
		must(t, err)
		defer conn.Close(ctx)
		must(t, conn.Exec(ctx, "SELECT set_config(name, '0', false) FROM pg_settings WHERE context = 'user' AND name LIKE '%timeout'").Close())
		return conn.Exec(ctx, statement).Close()
	}
	must(t, exec("CREATE DATABASE "+name))
	t.Cleanup(func() {
		eventually(t, "the database to be dropped", func() bool { return exec("DROP DATABASE "+name+" WITH (FORCE)") == nil })
	})
	u, err := url.Parse(admin)
	must(t, err)
	u.Path = name
	return u.String()
}

// noteQueue stores each task as a note.
type noteQueue struct{ Queue }

func (noteQueue) Migrate(context.Context) error { return nil }

func (noteQueue) EnqueueNow(ctx context.Context, tx *sql.Tx, tasks ...Task) error {
	_, err := tx.ExecContext(ctx, "INSERT INTO notes (text) VALUES ($1)", tasks[0].Kind())
	return err
}

type noteTask string

func (n noteTask) Kind() string { return string(n) }

// note is a row of the one table that the tests write to.
type note struct {
	ID   int64 `bun:",pk,autoincrement"`
	Text string
}

var noteRows = database.InsertRows("notes", "", "id bigint", "text text")

// newStore returns a store on a new database that has the table notes.
func newStore(t *testing.T) *Store {
	t.Helper()
	s, err := openStore(t, Config{DB: newDatabase(t), MasterKey: secretbox.NewKey()})
	must(t, err)
	columns := "id INTEGER PRIMARY KEY, sealed BLOB"
	if onPostgres() {
		columns = "id bigserial PRIMARY KEY, sealed bytea"
	}
	_, err = s.DB.Write.ExecContext(t.Context(), "CREATE TABLE notes ("+columns+", text text NOT NULL UNIQUE)")
	must(t, err)
	return s
}

func openStore(t *testing.T, config Config) (*Store, error) {
	config.Queue = noteQueue{}
	config.Clock = &clock.Clock{}
	config.Log = slog.New(slog.DiscardHandler)
	s, err := Open(t.Context(), config, func(context.Context, *Store) error { return nil })
	if err == nil {
		t.Cleanup(s.Close)
	}
	return s, err
}

func addNote(text string) func(*Tx) error {
	return func(tx *Tx) error { return tx.Insert(&note{Text: text}) }
}

func wantNotes(t *testing.T, s *Store, want ...string) {
	t.Helper()
	got, err := Column[string](s.Reader(t.Context()), "SELECT text FROM notes ORDER BY text")
	must(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("the notes are %q, want %q", got, want)
	}
}

// counted returns fn, counting its runs.
func counted(runs *int, fn func(*Tx) error) func(*Tx) error {
	return func(tx *Tx) error {
		*runs++
		return fn(tx)
	}
}

// pauseWriter keeps the writer busy until resume is called.
func pauseWriter(t *testing.T, s *Store) (resume func()) {
	started, resumed := make(chan struct{}), make(chan struct{})
	go func() {
		_ = s.WriteMany(t.Context(), nil, func(*Tx) error {
			close(started)
			<-resumed
			return nil
		})
	}()
	<-started
	return func() { close(resumed) }
}

// inOneGroup makes the calls write in one group, in order, and returns their results.
func inOneGroup(t *testing.T, s *Store, calls ...func() error) []error {
	t.Helper()
	resume := pauseWriter(t, s)
	results := make([]error, len(calls))
	var running sync.WaitGroup
	for i, call := range calls {
		running.Go(func() { results[i] = call() })
		eventually(t, "the write to be queued", func() bool { return len(s.writer.waiting) == i+1 })
	}
	resume()
	running.Wait()
	return results
}

// writeGroup is inOneGroup for plain writes, each for an account of its own.
func writeGroup(t *testing.T, s *Store, writes ...func(*Tx) error) []error {
	t.Helper()
	var calls []func() error
	for i, fn := range writes {
		calls = append(calls, func() error { return s.Write(t.Context(), int64(i+1), fn) })
	}
	return inOneGroup(t, s, calls...)
}
