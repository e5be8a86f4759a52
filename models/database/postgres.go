package database

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
)

const (
	// postgresConnections is one node's share, beside one for migrations and, now and then, the watchdog's.
	postgresConnections = 16
	// connectTime is for each of the server's addresses, unless the URL has a connect_timeout.
	connectTime = 5 * time.Second
	// failFastFor is how long one failed connect answers for the next. Otherwise every request that
	// waits for the pool would sit out a connect timeout of its own, in turn.
	failFastFor = 250 * time.Millisecond
)

// OpenPostgres connects to the database at a postgres:// URL.
func OpenPostgres(ctx context.Context, url string) (*DB, error) {
	url = strings.TrimSpace(url)
	config, err := pgxpool.ParseConfig(url)
	if err != nil || !strings.HasPrefix(url, "postgres") {
		// The parser's own message may repeat the password.
		return nil, errors.New("the database URL is not valid; write it like postgres://user:password@host:5432/sealpost")
	}
	askTime := max(minAskTime, config.ConnConfig.ConnectTimeout)
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTime
	}
	// During a failover the name may lead to a standby, and a pool that connected then would stay there.
	config.ConnConfig.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	config.MaxConns = 1
	config.PingTimeout = connectTime

	db := &DB{}
	if db.Listener, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, err
	}
	pool := sql.OpenDB(newConnector(config.ConnConfig, askTime, db.reportFailure))
	pool.SetMaxOpenConns(postgresConnections)
	pool.SetMaxIdleConns(postgresConnections)
	db.Write = bun.NewDB(pool, pgdialect.New(), bun.WithDiscardUnknownColumns()) // a newer node may have added some
	db.Read = db.Write
	if err := pool.PingContext(ctx); err != nil {
		_ = db.Close()
		return nil, fmt.Errorf("connect to PostgreSQL: %w", err)
	}
	return db, nil
}

// connector opens the pool's connections, each watched and pipelining.
type connector struct {
	driver.Connector
	hosts    *hosts
	watchdog *watchdog
	report   func(error)

	mu          sync.Mutex
	connectedAt time.Time
	failedAt    time.Time
	failure     error
}

func newConnector(config *pgx.ConnConfig, askTime time.Duration, report func(error)) *connector {
	c := &connector{report: report, hosts: &hosts{dialFunc: config.DialFunc}}
	config = config.Copy()
	config.DialFunc = c.hosts.dial
	c.watchdog = startWatchdog(askTime, report, func(ctx context.Context) (*pgx.Conn, error) {
		start := time.Now()
		conn, err := connectVia(ctx, c.hosts, func(ctx context.Context) (*pgx.Conn, error) {
			return pgx.ConnectConfig(ctx, config)
		})
		if !errors.Is(ctx.Err(), context.Canceled) {
			c.noteConnect(start, err)
		}
		return conn, err
	})
	watched := config.Copy()
	watched.DialFunc = c.watchdog.wrap(config.DialFunc)
	watched.BuildFrontend = watchedFrontend
	c.Connector = stdlib.GetConnector(*watched)
	return c
}

func (c *connector) Connect(ctx context.Context) (driver.Conn, error) {
	if err := c.recentFailure(); err != nil {
		return nil, err
	}
	start := time.Now()
	conn, err := c.open(ctx)
	if ctx.Err() == nil { // a caller that gave up says nothing about the server
		c.noteConnect(start, err)
	}
	return conn, err
}

func (c *connector) open(ctx context.Context) (driver.Conn, error) {
	opened, err := connectVia(ctx, c.hosts, c.Connector.Connect)
	if err != nil {
		return nil, err
	}
	conn := opened.(*stdlib.Conn)
	ctx, cancel := context.WithTimeout(ctx, connectTime)
	defer cancel()
	err = prepareSession(ctx, conn.Conn())
	if err == nil {
		err = c.watchdog.watch(ctx, conn.Conn())
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return &pipeliningConn{pgxConn: conn}, nil
}

// noteConnect takes the outcome of a connect that began at start.
func (c *connector) noteConnect(start time.Time, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case err == nil:
		c.connectedAt = time.Now()
		c.failure = nil
	case c.connectedAt.Before(start): // otherwise the server has come back in the meantime
		c.failedAt = time.Now()
		c.failure = err
		c.report(err)
	}
}

func (c *connector) recentFailure() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.failedAt) > failFastFor {
		return nil
	}
	return c.failure
}

// Close is called by the pool.
func (c *connector) Close() error {
	c.watchdog.stop()
	return nil
}

func prepareSession(ctx context.Context, conn *pgx.Conn) error {
	// A node that freezes inside a transaction must not keep its locks from the others. And every
	// query has an index to use, which the planner overlooks while a table is new and small; the
	// scan it would choose then stays in the cached plan as the table grows.
	_, err := conn.Exec(ctx, "SET idle_in_transaction_session_timeout = '30s'; SET enable_seqscan = off; SET jit = off; "+preferLZ4)
	return err
}

// preferLZ4 applies where the server has lz4 and its operator has not chosen. PostgreSQL compresses a large
// value while every account waits for the writer, and its default method takes several times as long.
const preferLZ4 = `SELECT set_config(name, 'lz4', false) FROM pg_settings
	WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY (enumvals)`

// ResetSession runs before each use of a connection. It turns away one whose server has become
// read-only without closing it, as a primary may when it is demoted.
func (c *pipeliningConn) ResetSession(ctx context.Context) error {
	if c.readOnly {
		return driver.ErrBadConn
	}
	return c.pgxConn.ResetSession(ctx)
}

// Close has no error to report: pgx closes the socket whatever happens, and fails only if that was
// dead already. The pool would pass the error on, and a clean stop would end as a failed one.
func (c *pipeliningConn) Close() error {
	_ = c.pgxConn.Close()
	return nil
}

// noteReadOnly passes on a statement's error.
func (c *pipeliningConn) noteReadOnly(err error) error {
	c.readOnly = c.readOnly || hasCode(err, readOnlyTransaction)
	return err
}

// Some of PostgreSQL's error codes.
const (
	readOnlyTransaction  = "25006"
	invalidAuthorization = "28000"
	invalidPassword      = "28P01"
	tooManyConnections   = "53300"
)

func hasCode(err error, code string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == code
}
