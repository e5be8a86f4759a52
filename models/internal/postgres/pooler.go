package postgres

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/ids"
)

// A pooler such as PgBouncer may give each transaction another session, and that session to other programs in between.
// So behind one, nothing is kept in a session: every transaction has its own settings and locks, a statement outside
// a transaction gets one, and no statement is prepared under a name. Its mode cannot be told for certain, and so is not asked.

// behindPooler relies on a pooler sending a made-up process id in its handshake.
func behindPooler(ctx context.Context, conn *pgx.Conn) (bool, error) {
	results, err := conn.PgConn().Exec(ctx, "SELECT pg_catalog.pg_backend_pid()").ReadAll()
	if err != nil {
		return false, err
	}
	return string(results[0].Rows[0][0]) != strconv.FormatUint(uint64(conn.PgConn().PID()), 10), nil
}

var errPooledByStatement = errors.New("the connection is pooled by statement, which allows no transactions; " +
	"set pool_mode = transaction for this database in PgBouncer")

// A cancel request can crash PgBouncer 1.18 to 1.20, so none is sent to a pooler. When a connection closes in the middle of
// a statement, the pooler closes its own to the server, and checkClient has the server notice that within a second.
var errNoCancelRequests = errors.New("cancel requests are not sent to a pooler")

// checkClient selects a setting that PostgreSQL has had since version 14, but not on every system.
const checkClient = `SELECT name, '1000' FROM pg_catalog.pg_settings WHERE name = 'client_connection_check_interval' AND version() LIKE '%linux%'`

// pooledSession is what a connection to a pooler has in place of a session.
type pooledSession struct {
	// settings is the statement that each transaction starts with. It also adds tag to application_name, and takes sessionLockKey,
	// which settingsWithoutLock does not.
	settings, settingsWithoutLock string
	// tag lets the watchdog find the backend that is serving this connection.
	tag string
	// descriptions has the parameter types of the statements that have run outside a transaction.
	descriptions map[string]*pgconn.StatementDescription
	// batched has the statements whose descriptions pgx has cached for its batches.
	batched map[string]bool
}

// selectSettings builds the two parts of pooledSession.settings. It leaves out the planner's many switches if they are right already.
var selectSettings = `SELECT 'SELECT ' || string_agg(format('pg_catalog.set_config(%L, %L, true)', name, value), ', '),
		format(', pg_catalog.pg_advisory_xact_lock_shared(%s, %s)', ` + schemaKey("$1") + `, $2::int)
	FROM (
		SELECT name, value FROM ` + wantedSettings + `
		WHERE name NOT IN ('default_transaction_isolation', 'idle_session_timeout') AND (setting <> value OR NOT starts_with(name, 'enable_') OR name = 'enable_seqscan')
		UNION ALL VALUES ('search_path', $3), ('application_name', left(current_setting('application_name'), 32) || ' ' || $4)
		UNION ALL ` + checkClient + `
	) AS local_settings`

func (s Schema) newPooledSession(ctx context.Context, conn *pgx.Conn) (*pooledSession, error) {
	p := &pooledSession{tag: ids.New(""), descriptions: map[string]*pgconn.StatementDescription{}, batched: map[string]bool{}}
	if err := execText(ctx, conn, textSettings); err != nil {
		return nil, err
	}
	begin := pgx.TxOptions{BeginQuery: beginWithoutTimeout + "; SET LOCAL idle_in_transaction_session_timeout = " + idleInTransactionMS}
	return p, pgx.BeginTxFunc(ctx, conn, begin, func(tx pgx.Tx) error {
		var lock string
		err := tx.QueryRow(ctx, selectSettings, pgx.QueryExecModeExec, quoted(s.Name), sessionLockKey, s.searchPath(), p.tag).Scan(&p.settingsWithoutLock, &lock)
		p.settings = p.settingsWithoutLock + lock
		return err
	})
}

// begin returns the statements that begin a transaction.
func (p *pooledSession) begin() []string {
	if p == nil {
		return []string{beginReadCommitted}
	}
	return []string{beginReadCommitted, noStatementTimeout, p.settings}
}

func (p *pooledSession) beginText() string { return strings.Join(p.begin(), "; ") }

// noteBatch reports whether pgx will have the server describe any of these statements before it sends them.
func (p *pooledSession) noteBatch(queries []*pgx.QueuedQuery) (anyNew bool) {
	for _, q := range queries {
		if !p.batched[q.SQL] {
			p.batched[q.SQL], anyNew = true, true
		}
	}
	return anyNew
}

// forget is for after an error, which makes pgx drop descriptions, and which an outdated one may have caused.
func (p *pooledSession) forget() {
	if p != nil {
		clear(p.descriptions)
		clear(p.batched)
	}
}
