package database

import (
	"context"
	"database/sql"

	"github.com/sealpost/sealpost/models/internal/postgres"
)

// The names here are released, and Sealpost no longer uses them.

// ErrPipeline means that a deferred statement failed.
var ErrPipeline = postgres.ErrPipeline

// Pipelined returns ctx. The statements that it marks run at once, and report their real row counts.
func Pipelined(ctx context.Context) context.Context { return ctx }

// Together returns ctx.
func Together(ctx context.Context, _ *RowWrite) context.Context { return ctx }

// ReadAhead queues a query on PostgreSQL. scan gets its rows when the queue is sent.
func ReadAhead(ctx context.Context, tx *sql.Tx, scan func(Rows) error, query string, args ...any) error {
	return postgres.QueueQuery(ctx, tx, scan, query, args...)
}

// Flush sends the queued queries on PostgreSQL.
func Flush(ctx context.Context, tx *sql.Tx) error { return postgres.Flush(ctx, tx) }

// LockConflict reports whether err is a lock timeout or a deadlock on PostgreSQL.
func LockConflict(err error) bool { return postgres.LockConflict(err) }

// DiskFull reports whether err says that PostgreSQL's disk is full.
func DiskFull(err error) bool { return postgres.DiskFull(err) }

// Lock takes the locks of these accounts until the transaction ends. They must be sorted.
func (db *DB) Lock(ctx context.Context, tx *sql.Tx, keys []int64) (err error) {
	if db.Postgres() {
		_, err = tx.ExecContext(ctx, postgres.LockAccounts, keys)
	}
	return err
}

// Among is InList.
func (db *DB) Among(ids []int64) (string, any) { return db.InList(ids) }

// AmongTexts is InTextList.
func (db *DB) AmongTexts(texts []string) (string, any) { return db.InTextList(texts) }

// AmongHex is InHexList.
func (db *DB) AmongHex(texts []string) (string, any) { return db.InHexList(texts) }
