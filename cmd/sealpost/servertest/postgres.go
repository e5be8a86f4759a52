package servertest

import (
	"context"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/ids"
)

// OnPostgres reports whether this run's servers use PostgreSQL.
func OnPostgres() bool { return os.Getenv("TEST_DATABASE") == "postgres" }

// NewStorage returns an empty data folder and, in a run on PostgreSQL, an empty database.
func NewStorage(t testing.TB) server.Storage {
	t.Helper()
	storage := SQLiteStorage(t)
	if OnPostgres() {
		storage.Database = NewPostgres(t)
	}
	return storage
}

// SQLiteStorage is NewStorage for a test of something that only SQLite does.
func SQLiteStorage(t testing.TB) server.Storage {
	return server.Storage{Data: filepath.Join(t.TempDir(), "data")}
}

// NeedPostgres skips the test unless a PostgreSQL server was named; in CI it fails instead.
func NeedPostgres(t testing.TB) string {
	t.Helper()
	admin := os.Getenv("TEST_POSTGRES_URL")
	if admin == "" && (OnPostgres() || os.Getenv("CI") != "") {
		t.Fatal("TEST_POSTGRES_URL is not set")
	} else if admin == "" {
		t.Skip("set TEST_POSTGRES_URL to run the tests that need PostgreSQL")
	}
	return admin
}

// NewPostgres creates a database that is dropped after the test, and returns its URL.
func NewPostgres(t testing.TB) string {
	t.Helper()
	return createDatabase(t, "template1")
}

func createDatabase(t testing.TB, template string) string {
	t.Helper()
	admin, name := NeedPostgres(t), ids.New("sealpost_test_")
	Exec(t, admin, "CREATE DATABASE "+name+" TEMPLATE "+template)
	t.Cleanup(func() {
		conn := dial(t, admin)
		defer conn.Close(context.Background())
		Eventually(t, "the database to be dropped", func() bool { // only a superuser may end an autovacuum there
			_, err := conn.Exec(context.Background(), "DROP DATABASE "+name+" WITH (FORCE)")
			return err == nil
		})
	})
	if ThroughPgBouncer() {
		return StartPgBouncer(t, databaseURL(t, admin, name), StrictTransactionPooling)
	}
	return databaseURL(t, admin, name)
}

// databaseURL returns the URL of another database on the same server.
func databaseURL(t testing.TB, serverURL, name string) string {
	t.Helper()
	u, err := url.Parse(serverURL)
	Must(t, err)
	u.Path = name
	return u.String()
}

// Exec runs a statement on the PostgreSQL server at a URL.
func Exec(t testing.TB, url, statement string) {
	t.Helper()
	conn := dial(t, url)
	defer conn.Close(context.Background())
	_, err := conn.Exec(context.Background(), statement)
	Must(t, err)
}

// Session is a connection to PostgreSQL that lasts until the test ends. Use it, and not the server's pool, to keep a
// transaction open. Take an account's lock outside a transaction: Sealpost ends a silent one that has it, as a frozen node's.
type Session struct {
	*pgx.Conn
	t testing.TB
}

// NewSession connects to the PostgreSQL server at a URL.
func NewSession(t testing.TB, url string) Session {
	t.Helper()
	conn := dial(t, url)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return Session{conn, t}
}

// Do runs statements.
func (s Session) Do(statements string) {
	s.t.Helper()
	_, err := s.Exec(context.Background(), statements)
	Must(s.t, err)
}

// Count runs a query that returns one number.
func (s Session) Count(query string) (n int) {
	s.t.Helper()
	Must(s.t, s.QueryRow(context.Background(), query).Scan(&n))
	return n
}

// dial connects past any PgBouncer, and resets the settings of .ci/awkward.sql that would break a test's own statements.
func dial(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(context.Background(), WithoutPgBouncer(t, url))
	Must(t, err)
	Must(t, conn.PgConn().Exec(context.Background(), `SET client_encoding = UTF8; SET standard_conforming_strings = on; SET exit_on_error = off;
		SET default_transaction_isolation = 'read committed';
		SELECT set_config(name, '0', false) FROM pg_settings WHERE context = 'user' AND name LIKE '%timeout'`).Close())
	return conn
}
