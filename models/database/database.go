// Package database opens SQLite or PostgreSQL and hides what differs between them. The machinery
// of each is in models/internal/sqlite and models/internal/postgres.
package database

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/postgres"
	"github.com/sealpost/sealpost/models/internal/sqlite"
)

// DB is an open database.
type DB struct {
	// Write is a single connection on SQLite. On PostgreSQL it is the same pool as Read.
	Write *bun.DB
	Read  *bun.DB
	// Listener is a second pool, which Sealpost does not use. It is nil on SQLite.
	Listener *pgxpool.Pool

	// backend is whichever of sqlite and postgres is not nil.
	backend  backend
	sqlite   *sqlite.DB
	postgres *postgres.DB

	rebound   sync.Map // the results of Rebind
	onFailure atomic.Pointer[func(error)]
}

// backend is what both databases do, each in its own way.
type backend interface {
	Exclusively(ctx context.Context, fn func() error) error
	ApplyMigration(ctx context.Context, script, record string) error
	Close() error
}

// Postgres reports whether the database is PostgreSQL.
func (db *DB) Postgres() bool { return db.postgres != nil }

// Close closes every connection.
func (db *DB) Close() error { return db.backend.Close() }

// Exclusively runs fn while no other process, on any node, is inside Exclusively. Unlike bun's
// lock table, the lock is released when its process crashes.
func (db *DB) Exclusively(ctx context.Context, fn func() error) error {
	return db.backend.Exclusively(ctx, fn)
}

// SettledID returns an id at or below which no more rows will appear in the table. It is 0 if
// the table is empty, or if a transaction that could still add such a row takes too long.
func (db *DB) SettledID(ctx context.Context, table string) (highest int64, err error) {
	err = db.Read.DB.QueryRowContext(ctx, "SELECT coalesce(max(id), 0) FROM "+table).Scan(&highest)
	if err != nil || !db.Postgres() { // SQLite has one writer, so its ids commit in order
		return highest, err
	}
	if ended, err := db.postgres.WaitForInserts(ctx, table); !ended {
		return 0, err
	}
	return highest, nil
}

// Unavailable reports whether err comes from the database's state (locked, full, unreachable) and
// not from the statement, so that the same work may succeed later.
func Unavailable(err error) bool { return sqlite.Unavailable(err) || postgres.Unavailable(err) }
