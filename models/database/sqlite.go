package database

import (
	"context"
	"errors"

	"github.com/sealpost/sealpost/models/internal/sqlite"
)

// OpenSQLite opens the file. A new one is readable only by its owner.
func OpenSQLite(ctx context.Context, path string) (*DB, error) {
	file, err := sqlite.Open(ctx, path)
	if err != nil {
		return nil, err
	}
	return &DB{Write: file.Write, Read: file.Read, backend: file, sqlite: file}, nil
}

// WithoutSync marks writes that need not be on disk when they return, which saves SQLite an fsync. They are
// still atomic, and the next ordinary commit makes them durable. It is a context so that it reaches River's writes.
func WithoutSync(ctx context.Context) context.Context { return sqlite.WithoutSync(ctx) }

// TrimLog truncates SQLite's write-ahead log if it has grown too large.
func (db *DB) TrimLog(ctx context.Context) error {
	if db.Postgres() {
		return nil
	}
	return db.sqlite.TrimLog(ctx)
}

// StartCheckpoint starts a checkpoint of SQLite's write-ahead log in the background. Call it just after a commit.
func (db *DB) StartCheckpoint() (started bool) { return !db.Postgres() && db.sqlite.StartCheckpoint() }

// Snapshot writes a consistent copy of an SQLite database to a new file, without blocking writers.
func (db *DB) Snapshot(ctx context.Context, target string) error {
	if db.Postgres() {
		return errors.ErrUnsupported
	}
	return db.sqlite.Snapshot(ctx, target)
}
