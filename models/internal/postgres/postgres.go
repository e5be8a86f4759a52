// Package postgres has what Sealpost needs on PostgreSQL only: session settings, the choice of schema,
// advisory locks, pipelining, and the detection of dead connections. It may use no other package of the store.
package postgres

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/testmode"
)

var (
	// connectTimeout is for each of the server's addresses, unless the URL has a connect_timeout.
	connectTimeout = testmode.Timeout(5 * time.Second)
	// inspectTimeout is for the checks of the server at startup.
	inspectTimeout = 30 * time.Second
	// failFastFor is how long connects return the last failure without trying. Otherwise the requests
	// that wait for the pool would each run into the connect timeout, one after another.
	failFastFor = 250 * time.Millisecond
)

// DB is an open PostgreSQL database.
type DB struct {
	Pool *bun.DB
	// Listener exists only because database.DB has released such a field. It opens no connection.
	Listener *pgxpool.Pool
	Schema   Schema

	// pooled means that the URL leads to a pooler: see pooler.go.
	pooled bool
	tables []string
	log    *slog.Logger
}

// Open connects to a postgres:// URL and rejects a server that Sealpost cannot work with. tables names
// Sealpost's own tables. report is called when a connect fails or a connection stops responding.
func Open(ctx context.Context, url string, tables []string, log *slog.Logger, report func(error)) (*DB, error) {
	db := &DB{tables: tables, log: logging.Quiet(log)}
	config, err := parseURL(url, db.log)
	if err != nil {
		return nil, err
	}
	probeTimeout := max(minProbeTimeout, config.ConnConfig.ConnectTimeout)
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTimeout)

	c := newConnector(config.ConnConfig, probeTimeout, report)
	db.Schema, err = db.findSchema(ctx, c.connectUnwatched)
	if err == nil {
		db.Listener, err = pgxpool.NewWithConfig(ctx, config)
	}
	if err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("connect to PostgreSQL: %w", err)
	}
	frozen := &frozenSessions{schema: db.Schema, log: db.log}
	c.schema, c.pooled = db.Schema, db.pooled
	c.hosts.mayCancel.Store(!db.pooled)
	c.watchdog.frozen.Store(frozen)
	c.limit = &poolLimit{pool: sql.OpenDB(c), size: int(config.MaxConns) - 1, log: db.log}
	c.limit.resize(c.limit.size)
	db.Pool = bun.NewDB(c.limit.pool, pgdialect.New(), bun.WithDiscardUnknownColumns()) // a newer node may have added some
	c.watchdog.every(frozenPoll, func(ctx context.Context) {
		c.limit.regrow()
		_ = db.withPgx(ctx, func(conn *pipelineConn) error { return frozen.terminate(ctx, conn.Conn(), conn.pooled.beginText()) }) // other callers report an outage
	})
	return db, nil
}

// Close closes every connection.
func (db *DB) Close() error {
	db.Listener.Close()
	return db.Pool.Close()
}

func parseURL(url string, log *slog.Logger) (*pgxpool.Config, error) {
	url = strings.TrimSpace(url)
	config, err := pgxpool.ParseConfig(url)
	if err != nil || !strings.HasPrefix(url, "postgres") {
		// The parser's own message may repeat the password.
		return nil, errors.New("the database URL in --database or --to is not valid; write it like postgres://user:password@host:5432/sealpost, " +
			"with % escapes for special characters, and check the values of its parameters")
	}
	switch {
	case !strings.Contains(url, "pool_max_conns"):
		config.MaxConns = defaultConnections
	case config.MaxConns <= minPool:
		config.MaxConns = minPool + 1
		log.Warn("pool_max_conns is too low, and was raised", "connections", config.MaxConns)
	}
	config.MinConns, config.MinIdleConns = 0, 0 // or Listener would open some
	conn := config.ConnConfig
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "sealpost")
	// During a failover the host name may resolve to a standby, and the pool would stay connected to it.
	conn.ValidateConnect = rejectReadOnly
	return config, nil
}

func rejectReadOnly(ctx context.Context, conn *pgconn.PgConn) error {
	err := pgconn.ValidateConnectTargetSessionAttrsReadWrite(ctx, conn)
	if errors.Is(err, pgconn.ErrReadOnlyConnection) {
		return fmt.Errorf("%w: name the primary, and leave default_transaction_read_only off for Sealpost's role", err)
	}
	if pgconn.Timeout(err) { // not wrapped, because pgconn would replace the message of a timeout
		return errors.New("the login worked, but the first query timed out; behind PgBouncer, check that its pool has a free connection")
	}
	return err
}

// withPgx runs fn on one of the pool's connections, whose Conn is that of pgx.
func (db *DB) withPgx(ctx context.Context, fn func(*pipelineConn) error) error {
	pooled, err := db.Pool.DB.Conn(ctx)
	if err != nil {
		return err
	}
	defer pooled.Close()
	return pooled.Raw(func(driverConn any) error { return fn(driverConn.(*pipelineConn)) })
}

// CheckSpace makes PostgreSQL allocate a megabyte of disk, and rolls back. Updating a row would
// prove nothing, because the new version usually fits in the existing page.
func CheckSpace(ctx context.Context, pool *sql.DB) error {
	tx, err := pool.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	_, err = tx.ExecContext(ctx, "CREATE UNLOGGED TABLE "+ids.New("space_check_")+" AS SELECT repeat('x', 1000) FROM generate_series(1, 1000)")
	return err
}
