package outbox

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/url"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/sealpost/sealpost/internal/weburl"
)

type postgres struct{ pool *pgxpool.Pool }

func openPostgres(text string) (database, error) {
	config, err := pgxpool.ParseConfig(text)
	if u, parseErr := url.Parse(text); err != nil || parseErr == nil && weburl.PasswordCutShort(u) {
		return nil, errBadURL
	}
	config.MaxConns, config.MinConns, config.MinIdleConns = connections, 0, 0
	conn := config.ConnConfig
	conn.DefaultQueryExecMode = pgx.QueryExecModeExec
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, statementTimeout/2)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "sealpost outbox")
	conn.RuntimeParams["client_encoding"] = "UTF8"
	conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	config.BeforeConnect, config.AfterConnect = cancelOnlyOwnSession, setUpSession
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return postgres{pool}, err
}

// settings makes the planner walk the index. A queue's statistics are usually from when it was empty, and it would then
// sort the whole backlog for each batch. $1 limits them to the transaction.
const settings = `SELECT set_config(name, value, $1) FROM (VALUES ('default_transaction_isolation', 'read committed'), ('jit', 'off'),
	('enable_indexscan', 'on'), ('enable_seqscan', 'off'), ('enable_bitmapscan', 'off'), ('enable_sort', 'off')) AS s (name, value)`

// checkClient has the server end a statement within a second of the pooler closing its connection, in place of a cancel
// request. PostgreSQL has had the setting since version 14, but not on every system.
const checkClient = `SELECT set_config('client_connection_check_interval', '1000', true)
	WHERE current_setting('client_connection_check_interval', true) IS NOT NULL AND version() LIKE '%linux%'`

// ownSessionKey is the key of a connection's *atomic.Bool, which is true once it is known to have a session of its own.
const ownSessionKey = "own session"

func ownSession(conn *pgx.Conn) *atomic.Bool {
	return conn.PgConn().CustomData()[ownSessionKey].(*atomic.Bool)
}

// acquiringKey marks the context in which the pool may connect. pgx makes any other dial to send a cancel request.
type acquiringKey struct{}

// cancelOnlyOwnSession changes the config of one connection, because a cancel request can crash PgBouncer 1.18 to 1.20.
func cancelOnlyOwnSession(_ context.Context, config *pgx.ConnConfig) error {
	dial, isOwn := config.DialFunc, new(atomic.Bool)
	config.AfterConnect = func(_ context.Context, conn *pgconn.PgConn) error {
		conn.CustomData()[ownSessionKey] = isOwn
		return nil
	}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if ctx.Value(acquiringKey{}) == nil && !isOwn.Load() {
			return nil, errors.New("cancel requests are not sent to a pooler")
		}
		return dial(ctx, network, address)
	}
	return nil
}

// setUpSession leaves nothing in a session that a pooler such as PgBouncer shares. A pooler reports a process id of its own making.
func setUpSession(ctx context.Context, conn *pgx.Conn) error {
	if conn.PgConn().ParameterStatus("server_encoding") == "SQL_ASCII" {
		// Such a database stores any bytes, and one row that is not UTF-8 would fail every read. Poolers track this setting.
		if _, err := conn.Exec(ctx, "SET client_encoding = SQL_ASCII"); err != nil {
			return err
		}
	}
	var pid int64
	if err := conn.QueryRow(ctx, "SELECT pg_backend_pid()").Scan(&pid); err != nil || pid != int64(conn.PgConn().PID()) {
		return err
	}
	ownSession(conn).Store(true)
	_, err := conn.Exec(ctx, settings, false)
	return err
}

// run makes one round trip. At a stricter isolation level, which may be the server's default, a read could make the
// platform's own transactions fail.
func (p postgres) run(ctx context.Context, statement string, prepare bool, args []any, read func(pgx.Rows) error) error {
	err := p.pool.AcquireFunc(context.WithValue(ctx, acquiringKey{}, true), func(conn *pgxpool.Conn) error {
		if !ownSession(conn.Conn()).Load() {
			batch := &pgx.Batch{}
			batch.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
			batch.Queue(settings, true)
			batch.Queue(checkClient)
			batch.Queue(statement, args...).Query(read)
			batch.Queue("COMMIT")
			return conn.SendBatch(ctx, batch).Close()
		}
		if prepare {
			args = append([]any{pgx.QueryExecModeCacheStatement}, args...)
		}
		rows, _ := conn.Query(ctx, statement, args...) // its error is also that of the rows
		defer rows.Close()
		return read(rows)
	})
	if err != nil {
		p.pool.Reset() // the other connection may be dead too, or lead to what is now a standby
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal // without the tries before it, such as one with TLS
	}
	return err
}

func (p postgres) query(ctx context.Context, statement string, prepare bool, each func(scanner) error) error {
	return p.run(ctx, statement, prepare, nil, func(rows pgx.Rows) error {
		for rows.Next() {
			if err := each(rows); err != nil {
				return err
			}
		}
		return rows.Err()
	})
}

func (p postgres) exec(ctx context.Context, statement string, args ...any) (changed int64, _ error) {
	err := p.run(ctx, statement, false, args, func(rows pgx.Rows) error {
		rows.Close()
		changed = rows.CommandTag().RowsAffected()
		return rows.Err()
	})
	return changed, err
}

func (postgres) hint(err error) string {
	const undefinedTable, undefinedColumn, insufficientPrivilege = "42P01", "42703", "42501"
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return map[string]string{undefinedTable: hintCreate, undefinedColumn: hintCreate, insufficientPrivilege: hintGrant}[failure.Code]
	}
	return ""
}

func (p postgres) close() { p.pool.Close() }
