package postgres

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testmode"
)

var idleInTransactionMS = strconv.FormatInt(testmode.Timeout(10*time.Second).Milliseconds(), 10)

// wantedSettings selects a value for each setting of the server, database or role that would change Sealpost's behaviour.
// They are set by statements and not as startup parameters, because PgBouncer rejects most of those.
//
//   - An account's lock protects only what is read after it is taken, which needs READ COMMITTED.
//   - A commit is on disk, and on the synchronous standbys, before it returns.
//   - Sealpost has its own timeouts. A node that freezes inside a transaction loses its locks.
//   - bun writes values into the text of its statements, and the drivers parse the text of results.
//   - Every query has an index, but the planner prefers a sequential scan while a table is small. That scan
//     would stay in the cached plan as the table grows.
//   - Compressing a large value holds up the writer, and the default method takes several times as long
//     as lz4. If the operator has chosen a method, that is kept.
//
// A setting that the server's version lacks is skipped.
var wantedSettings = `(SELECT name, setting, value FROM (
		SELECT name, setting, CASE
			WHEN name = 'synchronous_commit' THEN CASE setting WHEN 'remote_apply' THEN setting ELSE 'on' END
			WHEN name = 'idle_in_transaction_session_timeout' THEN '` + idleInTransactionMS + `'
			WHEN name = 'TimeZone' THEN 'UTC'
			WHEN name IN ('enable_seqscan', 'jit') THEN 'off'
			WHEN name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY (enumvals) THEN 'lz4'
			WHEN pg_catalog.starts_with(name, 'enable_') AND context = 'user' OR name IN (
				'array_nulls', 'bytea_output', 'client_min_messages', 'DateStyle', 'default_transaction_isolation', 'exit_on_error',
				'extra_float_digits', 'gin_fuzzy_search_limit', 'idle_session_timeout', 'IntervalStyle', 'lock_timeout', 'plan_cache_mode',
				'quote_all_identifiers', 'transaction_timeout', 'transform_null_equals') THEN boot_val
		END AS value FROM pg_catalog.pg_settings
	) AS all_settings WHERE value IS NOT NULL) AS wanted`

const (
	// textSettings are needed before a statement is even parsed. They are always set for the session, which PgBouncer tracks for each client.
	textSettings       = "SET client_encoding = UTF8; SET standard_conforming_strings = on"
	beginReadCommitted = "BEGIN ISOLATION LEVEL READ COMMITTED"
	// noStatementTimeout comes first, so that it covers the other settings.
	noStatementTimeout  = "SET LOCAL statement_timeout = 0"
	beginWithoutTimeout = beginReadCommitted + "; " + noStatementTimeout
)

var (
	sessionSettings = "SET statement_timeout = 0; " + textSettings + "; SELECT pg_catalog.set_config(name, value, false) FROM " + wantedSettings
	// beginWithSettings begins a transaction that needs nothing of its session but textSettings, and leaves nothing in it.
	beginWithSettings = beginWithoutTimeout + "; SELECT pg_catalog.set_config(name, value, true) FROM " + wantedSettings
)

// execText uses pgconn directly, because pgx runs no statement until client_encoding is UTF8.
func execText(ctx context.Context, conn *pgx.Conn, statements string) error {
	return conn.PgConn().Exec(ctx, statements).Close()
}

// enter gives a session its settings, restricts it to the installation's schema, and takes sessionLockKey.
func (s Schema) enter(ctx context.Context, conn *pgx.Conn) error {
	if err := execText(ctx, conn, sessionSettings); err != nil {
		return err
	}
	_, err := conn.Exec(ctx, "SELECT pg_catalog.set_config('search_path', $1, false), pg_advisory_lock_shared("+schemaKey("$2")+", $3)",
		pgx.QueryExecModeExec, s.searchPath(), quoted(s.Name), sessionLockKey)
	return err
}
