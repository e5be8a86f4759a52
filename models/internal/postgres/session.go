package postgres

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/testmode"
)

// sessionSettings overrides each setting of the server, database or role that would change Sealpost's behaviour.
// They are statements and not startup parameters, because PgBouncer rejects most of those.
//
//   - An account's lock protects only what is read after it is taken, which needs READ COMMITTED.
//   - A commit is on disk, and on the synchronous standbys, before it returns.
//   - Sealpost has its own timeouts. A node that freezes inside a transaction loses its locks.
//   - bun writes values into the text of its statements, and the drivers parse the text of results.
//   - Every query has an index, but the planner prefers a sequential scan while a table is small. That scan
//     would stay in the cached plan as the table grows.
//   - Compressing a large value holds up the only writer, and the default method takes several times as long
//     as lz4. If the operator has chosen a method, that is kept.
//
// A setting that the server's version lacks is skipped.
var sessionSettings = `SET statement_timeout = 0; SET lock_timeout = 0; SET client_encoding = UTF8; SET standard_conforming_strings = on;
	SELECT pg_catalog.set_config(name, value, false) FROM (
		SELECT name, CASE
			WHEN name = 'default_transaction_isolation' THEN 'read committed'
			WHEN name = 'synchronous_commit' AND setting <> 'remote_apply' THEN 'on'
			WHEN name = 'idle_in_transaction_session_timeout' THEN '` + strconv.FormatInt(testmode.Timeout(10*time.Second).Milliseconds(), 10) + `'
			WHEN name = 'TimeZone' THEN 'UTC'
			WHEN name IN ('enable_seqscan', 'jit') THEN 'off'
			WHEN name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY (enumvals) THEN 'lz4'
			WHEN pg_catalog.starts_with(name, 'enable_') AND context = 'user' OR name IN (
				'array_nulls', 'bytea_output', 'client_min_messages', 'DateStyle', 'exit_on_error', 'extra_float_digits',
				'gin_fuzzy_search_limit', 'idle_session_timeout', 'IntervalStyle', 'plan_cache_mode',
				'quote_all_identifiers', 'transaction_timeout', 'transform_null_equals') THEN boot_val
		END AS value FROM pg_catalog.pg_settings
	) AS wanted WHERE value IS NOT NULL`

// applySettings uses pgconn directly, because pgx runs no statement until client_encoding is UTF8.
func applySettings(ctx context.Context, conn *pgx.Conn) error {
	return conn.PgConn().Exec(ctx, sessionSettings).Close()
}

// enter restricts a session to the installation's schema, and takes sessionLockKey.
func (s Schema) enter(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, "SELECT pg_catalog.set_config('search_path', $1, false), pg_advisory_lock_shared("+schemaKey("$2")+", $3)",
		pgx.QueryExecModeExec, s.searchPath(), quoted(s.Name), sessionLockKey)
	return err
}

var errPooledByTransaction = errors.New("the connection is pooled by transaction or statement, so it loses its settings; " +
	"connect to PostgreSQL directly, or set pool_mode = session for this database in PgBouncer")

// checkPooling rejects a pooler that shares a session between clients. It runs before applySettings,
// whose settings would leak to the other clients.
func checkPooling(ctx context.Context, conn *pgx.Conn, connect func(context.Context) (*pgx.Conn, error)) error {
	direct, err := queryText(ctx, conn, "SELECT pg_catalog.pg_backend_pid()")
	if err != nil || direct == pidOf(conn) { // a pooler sends a fake process id in its handshake
		return err
	}
	mark := ids.New("")
	if _, err := queryText(ctx, conn, "SELECT pg_catalog.set_config('sealpost.probe', '"+mark+"', false)"); err != nil {
		return err
	}
	other, err := connect(ctx)
	if err != nil {
		return err
	}
	defer other.Close(ctx)
	const readMark = "SELECT pg_catalog.current_setting('sealpost.probe', true)"
	theirs, err := queryText(ctx, other, "BEGIN; "+readMark)
	if theirs == mark || err != nil && strings.Contains(err.Error(), "statement pooling") {
		return errPooledByTransaction
	}
	if err != nil {
		return err
	}
	ours, err := queryText(ctx, conn, readMark)
	if err == nil && ours != mark {
		return errPooledByTransaction
	}
	return err
}

func pidOf(conn *pgx.Conn) string { return strconv.FormatUint(uint64(conn.PgConn().PID()), 10) }

// queryText returns the one value of the last statement, without preparing anything.
func queryText(ctx context.Context, conn *pgx.Conn, query string) (string, error) {
	results, err := conn.PgConn().Exec(ctx, query).ReadAll()
	if err != nil {
		return "", err
	}
	return string(results[len(results)-1].Rows[0][0]), nil
}
