package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// connector opens the pool's connections. Each is a pipelineConn that the watchdog monitors.
type connector struct {
	driver.Connector
	unwatched *pgx.ConnConfig
	hosts     *hosts
	watchdog  *watchdog
	report    func(error)
	// These are set before the pool is used.
	schema Schema
	pooled bool
	limit  *poolLimit

	mu          sync.Mutex
	connectedAt time.Time
	failedAt    time.Time
	failure     error
}

func newConnector(config *pgx.ConnConfig, probeTimeout time.Duration, report func(error)) *connector {
	c := &connector{report: report, hosts: &hosts{dialFunc: config.DialFunc}, unwatched: config.Copy()}
	c.unwatched.DialFunc = c.hosts.dial
	c.watchdog = startWatchdog(probeTimeout, report, func(ctx context.Context) (*pgx.Conn, error) {
		start := time.Now()
		conn, err := c.connectUnwatched(ctx)
		if !errors.Is(ctx.Err(), context.Canceled) && !hasCode(err, tooManyConnections) { // the pool may already have enough connections
			c.recordConnect(start, err)
		}
		return conn, err
	})
	watched := c.unwatched.Copy()
	watched.DialFunc = c.watchdog.wrap(c.hosts.dial)
	watched.BuildFrontend = watchedFrontend
	c.Connector = stdlib.GetConnector(*watched, stdlib.OptionBeforeConnect(func(_ context.Context, config *pgx.ConnConfig) error {
		if c.pooled {
			config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
		}
		return nil
	}))
	c.unwatched.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec // it may lead to a pooler
	return c
}

// connectUnwatched opens a connection whose transactions must start with beginWithSettings.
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
		return nil, driver.ErrBadConn // the pool then makes its caller wait for an open connection
	}
	if ctx.Err() == nil { // a cancelled connect says nothing about the server
		c.recordConnect(start, err)
	}
	return conn, err
}

func (c *connector) open(ctx context.Context) (driver.Conn, error) {
	opened, err := connectVia(ctx, c.hosts, c.Connector.Connect)
	if err != nil {
		return nil, err
	}
	conn := &pipelineConn{pgxConn: opened.(*stdlib.Conn)}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	b, err := c.setUp(ctx, conn)
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	c.watchdog.watch(conn.Conn(), b)
	return conn, nil
}

func (c *connector) setUp(ctx context.Context, conn *pipelineConn) (b backend, err error) {
	if c.pooled {
		if conn.pooled, err = c.schema.newPooledSession(ctx, conn.Conn()); err != nil {
			return b, err
		}
		return backend{tag: conn.pooled.tag}, nil
	}
	if err := c.schema.enter(ctx, conn.Conn()); err != nil {
		return b, err
	}
	return backendOf(ctx, conn.Conn())
}

// recordConnect records the outcome of a connect that began at start.
func (c *connector) recordConnect(start time.Time, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case err == nil:
		c.connectedAt = time.Now()
		c.failure = nil
	case c.connectedAt.Before(start): // otherwise another connect has succeeded since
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
