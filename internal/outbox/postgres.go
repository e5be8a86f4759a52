package outbox

import (
	"cmp"
	"context"
	"errors"
	"net/url"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/sealpost/sealpost/internal/weburl"
)

// postgres keeps no state in a session, so it also works through PgBouncer in transaction mode.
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
	conn.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		if conn.ParameterStatus("server_encoding") != "SQL_ASCII" {
			return nil
		}
		// Such a database stores any bytes, and one row that is not UTF-8 would fail every read.
		return conn.Exec(ctx, "SET client_encoding = SQL_ASCII").Close()
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return postgres{pool}, err
}

// run sends a statement with its transaction, in one round trip. At a stricter isolation level, which may be the server's
// default, a read could make the platform's own transactions fail.
func (p postgres) run(ctx context.Context, queue func(*pgx.Batch)) error {
	batch := &pgx.Batch{}
	batch.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
	queue(batch)
	batch.Queue("COMMIT")
	err := p.pool.SendBatch(ctx, batch).Close()
	if err != nil {
		p.pool.Reset() // the other connection may be dead too, or lead to what is now a standby
	}
	return err
}

func (p postgres) query(ctx context.Context, statement string, each func(scanner) error) error {
	return p.run(ctx, func(batch *pgx.Batch) {
		batch.Queue(statement).Query(func(rows pgx.Rows) error {
			for rows.Next() {
				if err := each(rows); err != nil {
					return err
				}
			}
			return rows.Err()
		})
	})
}

func (p postgres) exec(ctx context.Context, statement string, args ...any) (rows int64, _ error) {
	err := p.run(ctx, func(batch *pgx.Batch) {
		batch.Queue(statement, args...).Exec(func(tag pgconn.CommandTag) error {
			rows = tag.RowsAffected()
			return nil
		})
	})
	return rows, err
}

func (postgres) hint(err error) string {
	const undefinedTable, undefinedColumn, insufficientPrivilege = "42P01", "42703", "42501"
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return map[string]string{undefinedTable: hintCreate, undefinedColumn: hintCreate, insufficientPrivilege: hintGrant}[failure.Code]
	}
	return ""
}

func (p postgres) close() { p.pool.Close() }
