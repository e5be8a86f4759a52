// Package sqlite has what Sealpost needs on SQLite only: the pools and their pragmas, a statement cache,
// interrupts, checkpoints and snapshots. It may use no other package of the store.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/gofrs/flock"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/sqlitedialect"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	readConnections = 4
	// maxWAL is the size past which the write-ahead log is truncated, even if that means waiting for readers.
	maxWAL = 96 << 20
	// Each checkpoint blocks the writer for two fsyncs, so they are rarer than SQLite's default.
	checkpointBytes = 32 << 20
	// newPageSize is twice SQLite's default, at which events of 1 KB leave up to a quarter of each page empty.
	// A file keeps the size that it was made with.
	newPageSize = 8192

	queryOnly = "query_only(1)"
)

var (
	writePragmas = []string{
		"busy_timeout(2000)", // only while it opens: see busy.go
		"journal_mode(WAL)", "foreign_keys(1)", "temp_store(MEMORY)", "cache_size(-16000)",
		"synchronous(FULL)", // a commit is on disk before it returns
		"journal_size_limit(50331648)",
	}
	readPragmas = []string{
		"busy_timeout(2000)", queryOnly, "temp_store(MEMORY)", "cache_size(-4000)",
		"synchronous(FULL)", // for StartCheckpoint
	}
)

// DB is an open SQLite file.
type DB struct {
	// Write has a single connection.
	Write, Read *bun.DB

	path string
	// checkpointing is held during TrimLog and StartCheckpoint. SQLite rejects a second checkpoint.
	checkpointing sync.Mutex
}

// Open opens the file. A new one is readable only by its owner.
func Open(ctx context.Context, path string) (*DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// Closing any descriptor of a file drops this process's POSIX locks on it, so an existing file is not opened here.
	if file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = file.Close()
	}
	_, _ = sqlite.Fdatasync(true) // as durable as fsync and quicker, on the systems that have it
	pageSize, err := initPageSize(ctx, path)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	pragmas := append([]string{fmt.Sprintf("wal_autocheckpoint(%d)", checkpointBytes/pageSize)}, writePragmas...)
	db := &DB{path: path}
	if db.Write, err = sqlitePool(path, 1, url.Values{"_pragma": pragmas, "_txlock": {"immediate"}}); err != nil {
		return nil, err
	}
	if db.Read, err = sqlitePool(path, readConnections, url.Values{"_pragma": readPragmas}); err != nil {
		return nil, err
	}
	if err := db.Write.PingContext(ctx); err != nil {
		_ = db.Close()
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	return db, nil
}

// initPageSize returns the file's page size, which it sets if the file is empty. The driver runs a
// connection's pragmas in the order of their names, and after journal_mode it would be too late.
func initPageSize(ctx context.Context, path string) (size int, err error) {
	pool, err := sqlitePool(path, 1, url.Values{"_pragma": {"busy_timeout(2000)", fmt.Sprintf("page_size(%d)", newPageSize)}})
	if err != nil {
		return 0, err
	}
	defer pool.Close()
	if _, err := pool.ExecContext(ctx, "PRAGMA journal_mode(WAL)"); err != nil {
		return 0, err
	}
	err = pool.QueryRowContext(ctx, "PRAGMA page_size").Scan(&size)
	return size, err
}

func sqlitePool(path string, size int, options url.Values) (*bun.DB, error) {
	connector, err := sqlite.NewConnector((&url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}).String())
	if err != nil {
		return nil, err
	}
	pool := sql.OpenDB(cachingConnector{Connector: connector, queryOnly: slices.Contains(options["_pragma"], queryOnly), pollsLock: options.Has("_txlock")})
	pool.SetMaxOpenConns(size)
	pool.SetMaxIdleConns(size)
	return bun.NewDB(pool, sqlitedialect.New()), nil
}

// Close waits for a running checkpoint and closes every connection.
func (db *DB) Close() error {
	db.checkpointing.Lock()
	defer db.checkpointing.Unlock()
	return errors.Join(db.Read.Close(), db.Write.Close())
}

// Exclusively runs fn while it holds a lock on a file beside the database.
func (db *DB) Exclusively(ctx context.Context, fn func() error) error {
	lock := flock.New(db.path + ".lock")
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return err
	}
	defer lock.Close()
	return fn()
}

// ApplyMigration runs a migration's script and the statement that records it, in one transaction.
func (db *DB) ApplyMigration(ctx context.Context, script, record string) error {
	return db.Write.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		_, err := tx.Tx.ExecContext(ctx, script+";\n"+record)
		return err
	})
}

// Unavailable reports whether err is SQLite's and comes from the state of the file, such as locked or full.
func Unavailable(err error) bool {
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && slices.Contains([]int{
		sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_NOMEM,
		sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_INTERRUPT, sqlite3.SQLITE_PROTOCOL,
	}, e.Code()&0xff)
}

// TrimLog truncates the write-ahead log once it is too large. SQLite restarts the log only when
// no reader is using it, which may never happen under constant load.
func (db *DB) TrimLog(ctx context.Context) error {
	if info, err := os.Stat(db.path + "-wal"); err != nil || info.Size() < maxWAL {
		return nil // no log, nothing to trim
	}
	db.checkpointing.Lock()
	defer db.checkpointing.Unlock()
	// A long reader such as a backup makes this fail, so it must not block the writer for long.
	_, err := db.Write.ExecContext(ctx, "PRAGMA busy_timeout(100); PRAGMA wal_checkpoint(TRUNCATE); "+noBusyTimeout)
	return err
}

// StartCheckpoint runs a passive checkpoint in the background, so that the writer's automatic one has little left
// to do. Call it just after a commit, and it does nothing if one is running. That way the commit has had
// the chance to run its own checkpoint, which is what lets the log restart.
// It needs SQLite 3.51.3 or later: before that, a checkpoint concurrent with a write could corrupt the file.
func (db *DB) StartCheckpoint() (started bool) {
	if !db.checkpointing.TryLock() {
		return false
	}
	go func() {
		defer db.checkpointing.Unlock()
		// If it fails, the writer's checkpoint does the work.
		_, _ = db.Read.ExecContext(context.Background(), "PRAGMA wal_checkpoint(PASSIVE)")
	}()
	return true
}

// Snapshot writes a consistent copy of an SQLite database to a new file, without stopping writers.
func (db *DB) Snapshot(ctx context.Context, target string) error {
	source, err := sqlitePool(db.path, 1, url.Values{"_pragma": {"busy_timeout(5000)", "synchronous(FULL)"}})
	if err != nil {
		return err
	}
	defer source.Close()
	_, err = source.ExecContext(ctx, "VACUUM INTO ?", target)
	return err
}
