package systemtest

import (
	"context"
	"database/sql"
	"net/url"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql" // for sql.Open

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// Platform is the database of a platform that publishes through an outbox.
type Platform struct{ URL string }

// MySQL is false for PostgreSQL.
func (p Platform) MySQL() bool { return strings.HasPrefix(p.URL, "mysql:") }

// CreateOutbox runs what "sealpost outbox schema" prints with these flags.
func (p Platform) CreateOutbox(t testing.TB, flags ...string) Platform {
	t.Helper()
	if p.MySQL() {
		flags = append(flags, "--mysql")
	}
	p.Connect(t).Do(Run(t, append([]string{"outbox", "schema"}, flags...)...).Want(t, 0).Output)
	return p
}

// PlatformConn is one connection. In its SQL a backslash is no escape.
type PlatformConn struct {
	// Try runs statements, and returns the error instead of failing the test.
	Try  func(statements string) error
	scan func(query string, into any) error
	t    testing.TB
}

// Connect opens a connection that lasts until the test ends.
func (p Platform) Connect(t testing.TB) PlatformConn {
	t.Helper()
	ctx := context.Background()
	if !p.MySQL() {
		session := NewSession(t, p.URL)
		return PlatformConn{
			t:    t,
			Try:  func(statements string) error { return session.PgConn().Exec(ctx, statements).Close() },
			scan: func(query string, into any) error { return session.QueryRow(ctx, query).Scan(into) },
		}
	}
	u, err := url.Parse(p.URL)
	Must(t, err)
	db, err := sql.Open("mysql", "root@tcp("+u.Host+")"+u.Path+"?multiStatements=true&autocommit=1&sql_mode='STRICT_ALL_TABLES,NO_BACKSLASH_ESCAPES'")
	Must(t, err)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { _ = db.Close() })
	try := func(statements string) error {
		_, err := db.ExecContext(ctx, statements)
		return err
	}
	Must(t, try("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"))
	return PlatformConn{t: t, Try: try, scan: func(query string, into any) error { return db.QueryRowContext(ctx, query).Scan(into) }}
}

// Do runs statements.
func (c PlatformConn) Do(statements string) {
	c.t.Helper()
	Must(c.t, c.Try(statements))
}

// Count runs a query that returns one number.
func (c PlatformConn) Count(query string) (n int) {
	c.t.Helper()
	Must(c.t, c.scan(query, &n))
	return n
}

// Text runs a query that returns one text.
func (c PlatformConn) Text(query string) (text string) {
	c.t.Helper()
	Must(c.t, c.scan(query, &text))
	return text
}

// InsertRow returns the statement that adds a row to sealpost_outbox, given pairs of a column and its text.
func InsertRow(pairs ...string) string {
	var columns, values []string
	for i := 0; i < len(pairs); i += 2 {
		columns = append(columns, pairs[i])
		values = append(values, "'"+strings.ReplaceAll(pairs[i+1], "'", "''")+"'")
	}
	return "INSERT INTO sealpost_outbox (" + strings.Join(columns, ", ") + ") VALUES (" + strings.Join(values, ", ") + ");"
}
