package database

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"

	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/testmode"
)

var (
	// connectTime is for each of the server's addresses, unless the URL has a connect_timeout.
	connectTime = testmode.Timeout(5 * time.Second)
	// inspectTime is for the checks of the server at the start.
	inspectTime = 30 * time.Second
	// failFastFor is how long one failed connect answers for the next. Otherwise every request that
	// waits for the pool would sit out a connect timeout of its own, in turn.
	failFastFor = 250 * time.Millisecond
)

// OpenPostgres is OpenPostgresWithLog with the default logger.
func OpenPostgres(ctx context.Context, url string) (*DB, error) {
	return OpenPostgresWithLog(ctx, url, slog.Default())
}

// OpenPostgresWithLog connects to the database at a postgres:// URL. It refuses one that Sealpost cannot work with.
func OpenPostgresWithLog(ctx context.Context, url string, log *slog.Logger) (*DB, error) {
	db := &DB{log: logging.Quiet(log)}
	config, err := parseURL(url, db.log)
	if err != nil {
		return nil, err
	}
	askTime := max(minAskTime, config.ConnConfig.ConnectTimeout)
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTime)

	c := newConnector(config.ConnConfig, askTime, db.reportFailure)
	schema, err := findSchema(ctx, c.connectUnwatched, db.log)
	if err == nil {
		db.Listener, err = pgxpool.NewWithConfig(ctx, config)
	}
	if err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("connect to PostgreSQL: %w", err)
	}
	frozen := &frozenSessions{schema: schema, log: db.log}
	db.schema, c.schema = schema, &schema
	c.watchdog.frozen.Store(frozen)
	c.limit = &poolLimit{pool: sql.OpenDB(c), size: int(config.MaxConns) - 1, log: db.log}
	c.limit.resize(c.limit.size)
	db.Write = bun.NewDB(c.limit.pool, pgdialect.New(), bun.WithDiscardUnknownColumns()) // a newer node may have added some
	db.Read = db.Write
	c.watchdog.every(frozenPoll, func(ctx context.Context) {
		c.limit.regrow()
		_ = db.withPgx(ctx, func(conn *pgx.Conn) error { return frozen.end(ctx, conn) }) // an outage is reported by those that it holds up
	})
	return db, nil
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
	// During a failover the name may lead to a standby, and a pool that connected then would stay there.
	conn.ValidateConnect = refuseReadOnly
	return config, nil
}

func refuseReadOnly(ctx context.Context, conn *pgconn.PgConn) error {
	err := pgconn.ValidateConnectTargetSessionAttrsReadWrite(ctx, conn)
	if errors.Is(err, pgconn.ErrReadOnlyConnection) {
		return fmt.Errorf("%w: name the primary, and leave default_transaction_read_only off for Sealpost's role", err)
	}
	return err
}

// withPgx runs fn on one of the pool's connections, through pgx's own interface.
func (db *DB) withPgx(ctx context.Context, fn func(*pgx.Conn) error) error {
	pooled, err := db.Write.DB.Conn(ctx)
	if err != nil {
		return err
	}
	defer pooled.Close()
	return pooled.Raw(func(driverConn any) error { return fn(driverConn.(*pipeliningConn).Conn()) })
}

// connector opens the pool's connections, each watched and pipelining.
type connector struct {
	driver.Connector
	unwatched *pgx.ConnConfig
	hosts     *hosts
	watchdog  *watchdog
	report    func(error)
	// These are set before the pool is used.
	schema *Schema
	limit  *poolLimit

	mu          sync.Mutex
	connectedAt time.Time
	failedAt    time.Time
	failure     error
}

func newConnector(config *pgx.ConnConfig, askTime time.Duration, report func(error)) *connector {
	c := &connector{report: report, hosts: &hosts{dialFunc: config.DialFunc}, unwatched: config.Copy()}
	c.unwatched.DialFunc = c.hosts.dial
	c.watchdog = startWatchdog(askTime, report, func(ctx context.Context) (*pgx.Conn, error) {
		start := time.Now()
		conn, err := c.connectUnwatched(ctx)
		if !errors.Is(ctx.Err(), context.Canceled) && !hasCode(err, tooManyConnections) { // the pool may have all that it needs
			c.noteConnect(start, err)
		}
		return conn, err
	})
	watched := c.unwatched.Copy()
	watched.DialFunc = c.watchdog.wrap(c.hosts.dial)
	watched.BuildFrontend = watchedFrontend
	c.Connector = stdlib.GetConnector(*watched)
	return c
}

func (c *connector) connectUnwatched(ctx context.Context) (*pgx.Conn, error) {
	return connectVia(ctx, c.hosts, func(ctx context.Context) (*pgx.Conn, error) { return pgx.ConnectConfig(ctx, c.unwatched) })
}

func (c *connector) Connect(ctx context.Context) (driver.Conn, error) {
	if err := c.recentFailure(); err != nil {
		return nil, err
	}
	start := time.Now()
	conn, err := c.open(ctx)
	if hasCode(err, tooManyConnections) && c.limit != nil && c.limit.shrink(c.watchdog.count(), err) {
		return nil, driver.ErrBadConn // the pool then has its caller wait for an open one
	}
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
	err = applySettings(ctx, conn.Conn())
	if err == nil && c.schema != nil {
		err = c.schema.enter(ctx, conn.Conn())
	}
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
	deadlockDetected     = "40P01"
	diskFull             = "53100"
	tooManyConnections   = "53300"
	lockNotAvailable     = "55P03"
)

func hasCode(err error, code string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == code
}
