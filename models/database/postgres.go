package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
)

// postgresConnections is one node's share, beside one more that listens.
const postgresConnections = 16

// OpenPostgres connects to the database at a postgres:// URL.
func OpenPostgres(ctx context.Context, url string) (*DB, error) {
	url = strings.TrimSpace(url)
	config, err := pgxpool.ParseConfig(url)
	if err != nil || !strings.HasPrefix(url, "postgres") {
		// The parser's own message may repeat the password.
		return nil, errors.New("the database URL is not valid; write it like postgres://user:password@host:5432/sealpost")
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = 5 * time.Second
	}
	pool := sql.OpenDB(pipeliningConnector{stdlib.GetConnector(*config.ConnConfig, stdlib.OptionAfterConnect(prepareSession))})
	pool.SetMaxOpenConns(postgresConnections)
	pool.SetMaxIdleConns(postgresConnections)
	if err := pool.PingContext(ctx); err != nil {
		_ = pool.Close()
		return nil, fmt.Errorf("connect to PostgreSQL: %w", err)
	}
	config.MaxConns = 1
	listener, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		_ = pool.Close()
		return nil, err
	}
	db := bun.NewDB(pool, pgdialect.New())
	return &DB{Write: db, Read: db, Listener: listener}, nil
}

func prepareSession(ctx context.Context, conn *pgx.Conn) error {
	// A node that freezes inside a transaction must not keep its locks from the others. And every
	// query has an index to use, which the planner overlooks while a table is new and small; the
	// scan it would choose then stays in the cached plan as the table grows.
	_, err := conn.Exec(ctx, "SET idle_in_transaction_session_timeout = '30s'; SET enable_seqscan = off; SET jit = off")
	return err
}
