// Package outbox reads a transactional outbox: a table in the platform's own PostgreSQL or MySQL database.
//
// Every statement commits by itself, and a read takes no lock. So no node can block the platform or another node, even if it
// freezes. Two nodes may then read the same row, and the row's idempotency key makes that harmless.
package outbox

import (
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/testmode"
)

// DefaultTable is the table's name unless another is given.
const DefaultTable = "sealpost_outbox"

const (
	// connections are one for the relay and one for Status.
	connections = 2
	// A read stops at maxReadBytes. It cuts each value after maxValue characters, which is one more than is valid.
	maxReadBytes = 4 << 20
	maxValue     = 1<<20 + 1
	// Only the first 55 characters of a traceparent are used.
	maxTraceparent = 128
)

// statementTimeout also ends a statement whose connection has silently died.
var statementTimeout = testmode.Timeout(10 * time.Second)

// database runs one statement at a time, at the isolation level READ COMMITTED.
type database interface {
	// prepare is a hint that the statement runs often.
	query(ctx context.Context, statement string, prepare bool, each func(scanner) error) error
	exec(ctx context.Context, statement string, args ...any) (rows int64, err error)
	// hint returns the remedy for one of the server's errors, or "".
	hint(err error) string
	close()
}

type scanner interface{ Scan(into ...any) error }

// Table is an outbox. It is safe for concurrent use.
type Table struct {
	name string
	sql  dialect
	db   database
	// hasTraceparent is set by Check. A table from an earlier release lacks that column.
	hasTraceparent atomic.Bool
}

// Open checks a postgres:// or mysql:// URL and a table's name. It does not connect.
func Open(url, table string) (*Table, error) {
	url = strings.TrimSpace(url)
	scheme, _, _ := strings.Cut(url, "://")
	t := &Table{name: strings.TrimSpace(table)}
	if err := checkName(t.name); err != nil {
		return nil, err
	}
	var err error
	switch lower := strings.ToLower(scheme); lower {
	case "postgres", "postgresql":
		t.sql = postgresDialect(t.name)
		t.db, err = openPostgres(lower + url[len(scheme):])
	case "mysql", "mariadb":
		t.sql = mysqlDialect(t.name)
		t.db, err = openMySQL(url)
	default:
		err = errBadURL
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

// errBadURL takes the place of a parser's error, which may repeat the password.
var errBadURL = errors.New("--outbox is not valid; write it like postgres://user:password@host:5432/database or " +
	"mysql://user:password@host:3306/database, with % escapes for special characters")

var tableName = regexp.MustCompile(`^([\w-]{1,63}\.)?[\w-]{1,63}$`)

func checkName(table string) error {
	if !tableName.MatchString(table) {
		return fmt.Errorf("--outbox-table is %q; write it like %s or app.%[2]s, with letters, digits, _ and -", table, DefaultTable)
	}
	return nil
}

// Close closes the connections.
func (t *Table) Close() { t.db.close() }

// Row is a row that waits to be published. A NULL is empty.
type Row struct {
	ID int64
	// Nonce tells a row from an earlier one with the same ID, after the table was emptied, made again or restored.
	Nonce string

	Account, Type, Data, Report             string
	IdempotencyKey, UID, CertID, EntityID   string
	Domains, Channels, Timestamp, CreatedAt string
	Traceparent                             string
}

// Time converts the Timestamp or CreatedAt of a Row. Empty text gives the zero time.
func Time(text string) (_ time.Time, valid bool) {
	if text == "" {
		return time.Time{}, true
	}
	const year10000 = 253402300800
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || seconds < 1 || seconds >= year10000 {
		return time.Time{}, false
	}
	return time.UnixMicro(int64(math.Round(seconds * 1e6))).UTC(), true
}

// Check returns an error unless the table has every required column, and the role every right that it needs. It also
// finds out whether Read can read the optional column.
func (t *Table) Check(ctx context.Context) error {
	found := false
	if err := t.query(ctx, t.sql.findColumn("traceparent"), false, func(scanner) error { found = true; return nil }); err != nil {
		return err
	}
	t.hasTraceparent.Store(found)
	if _, err := t.readUpTo(ctx, 0, 0); err != nil {
		return err
	}
	none := []Row{{ID: math.MinInt64 + 1}}
	if _, err := t.Delete(ctx, none); err != nil {
		return err
	}
	return t.Fail(ctx, none, []string{""})
}

// Read returns the committed rows without an error that have the lowest ids. It keeps no cursor, because transactions
// commit out of the order of their ids.
func (t *Table) Read(ctx context.Context, limit int) ([]Row, error) {
	var last, size int64
	count := 0
	sizes := fmt.Sprintf("SELECT id, octet_length(%s) + octet_length(%s) FROM %s WHERE %s ORDER BY id LIMIT %d",
		t.sql.text("data"), t.sql.text("report"), t.sql.table, t.sql.pending, limit)
	err := t.query(ctx, sizes, true, func(row scanner) error {
		if size >= maxReadBytes {
			return nil
		}
		var bytes int64
		err := row.Scan(&last, &bytes)
		size += min(bytes, maxValue)
		count++
		return err
	})
	if err != nil || count == 0 {
		return nil, err
	}
	return t.readUpTo(ctx, last, count)
}

func (t *Table) readUpTo(ctx context.Context, last int64, limit int) (rows []Row, _ error) {
	columns := []string{"id"}
	for _, name := range strings.Fields("nonce account type data report idempotency_key uid cert_id entity_id domains channels") {
		columns = append(columns, fmt.Sprintf("left(%s, %d)", t.sql.text(name), maxValue))
	}
	traceparent := "''"
	if t.hasTraceparent.Load() {
		traceparent = fmt.Sprintf("left(%s, %d)", t.sql.text("traceparent"), maxTraceparent)
	}
	columns = append(columns, t.sql.epoch("timestamp"), t.sql.epoch("created_at"), traceparent)
	query := fmt.Sprintf("SELECT %s FROM %s WHERE %s AND id <= %d ORDER BY id LIMIT %d", strings.Join(columns, ", "), t.sql.table, t.sql.pending, last, limit)
	err := t.query(ctx, query, false, func(row scanner) error {
		var r Row
		err := row.Scan(&r.ID, &r.Nonce, &r.Account, &r.Type, &r.Data, &r.Report, &r.IdempotencyKey, &r.UID, &r.CertID, &r.EntityID,
			&r.Domains, &r.Channels, &r.Timestamp, &r.CreatedAt, &r.Traceparent)
		rows = append(rows, r)
		return err
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}

// Delete removes rows that have been published. It returns how many, which is fewer if another node was quicker.
func (t *Table) Delete(ctx context.Context, rows []Row) (int, error) {
	if len(rows) == 0 {
		return 0, nil
	}
	where, args := t.match(rows, nil)
	deleted, err := t.exec(ctx, t.sql.delete(where), args)
	return int(deleted), err
}

// Fail sets the error of each row to the reason at the same index.
func (t *Table) Fail(ctx context.Context, rows []Row, reasons []string) error {
	if len(rows) == 0 {
		return nil
	}
	var cases strings.Builder
	var args []any
	for i, row := range rows {
		args = append(args, reasons[i])
		fmt.Fprintf(&cases, " WHEN %d THEN %s", row.ID, t.sql.parameter(len(args)))
	}
	where, args := t.match(rows, args)
	_, err := t.exec(ctx, t.sql.update("error = CASE id"+cases.String()+" END", where), args)
	return err
}

// match returns the condition for these rows, and appends its arguments.
func (t *Table) match(rows []Row, args []any) (where string, _ []any) {
	var ids, nonces []string
	for _, row := range rows {
		args = append(args, row.Nonce)
		ids = append(ids, strconv.FormatInt(row.ID, 10))
		nonces = append(nonces, t.sql.parameter(len(args)))
	}
	return fmt.Sprintf("id IN (%s) AND %s IN (%s)", strings.Join(ids, ","), t.sql.text("nonce"), strings.Join(nonces, ",")), args
}

func (t *Table) query(ctx context.Context, statement string, prepare bool, each func(scanner) error) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	return t.explain(t.db.query(ctx, statement, prepare, each))
}

func (t *Table) exec(ctx context.Context, statement string, args []any) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	rows, err := t.db.exec(ctx, statement, args...)
	return rows, t.explain(err)
}

// The remedies for a server's errors.
const (
	hintCreate = `create the table with the SQL that "sealpost outbox schema" prints, or check --outbox-table, whose letter case counts`
	hintGrant  = "the user in --outbox needs SELECT, UPDATE (error) and DELETE on the table, and access to its schema"
)

func (t *Table) explain(err error) error {
	if hint := t.db.hint(err); hint != "" {
		return fmt.Errorf("%w; %s", err, hint)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("the database did not answer in time; it is out of reach, or %s is locked: %w", t.name, err)
	}
	return err
}
