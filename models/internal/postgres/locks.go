package postgres

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/testmode"
)

// Advisory locks are shared by the whole database. So the first half of each key is the OID of an object of this
// installation: its schema or, for account locks, its table commit_marks. Earlier releases lock the bare
// account id, and a trigger on that table makes them take the new lock too.

// The second halves of the schema's keys. They are arbitrary, and must not change.
const (
	// exclusiveLockKey is held inside Exclusively.
	exclusiveLockKey = 0x5ea10001
	// sessionLockKey is held in shared mode by each of the installation's sessions, or behind a pooler by each transaction, to identify them.
	sessionLockKey = 0x5ea10002
)

// schemaKey is the first half of a key, given an expression for the schema's quoted name.
func schemaKey(name string) string { return "(" + name + ")::text::regnamespace::oid::int" }

// inThisDatabase is a condition on pg_locks.
const inThisDatabase = "database = (SELECT oid FROM pg_database WHERE datname = current_database())"

var (
	// warnAfter is how long Exclusively waits before it logs.
	warnAfter = testmode.Timeout(2 * time.Second)
	// keepAliveInterval must be well below idle_in_transaction_session_timeout.
	keepAliveInterval = testmode.Timeout(2 * time.Second)
)

// Exclusively runs fn while it holds an advisory lock for the whole installation.
func (db *DB) Exclusively(ctx context.Context, fn func() error) error {
	// It polls, because a blocked statement would in turn block CREATE INDEX CONCURRENTLY.
	for start := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		if ran, err := db.tryExclusively(ctx, fn); ran || err != nil {
			return err
		}
		if time.Since(start) > warnAfter {
			db.log.Warn("waiting for another Sealpost process, which is migrating the database or changing its keys")
		}
	}
}

// tryExclusively holds the lock in a transaction of its own, which the server ends if this process freezes or its machine dies.
func (db *DB) tryExclusively(ctx context.Context, fn func() error) (ran bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	ctx = context.WithoutCancel(ctx) // the lock must outlast fn
	tx, err := db.Pool.DB.BeginTx(ctx, nil)
	if err != nil {
		return false, err
	}
	defer tx.Rollback()
	var locked bool
	err = tx.QueryRowContext(ctx, "SELECT pg_try_advisory_xact_lock("+schemaKey("$1")+", $2)", quoted(db.Schema.Name), exclusiveLockKey).Scan(&locked)
	if err != nil || !locked {
		return false, err
	}
	done, lost := make(chan struct{}), make(chan error, 1)
	go func() { lost <- keepAlive(ctx, tx, done) }()
	err = fn()
	close(done)
	if cause := <-lost; cause != nil && err == nil {
		err = fmt.Errorf("the connection to PostgreSQL was lost; run the command again: %w", cause)
	}
	return true, err
}

func keepAlive(ctx context.Context, tx *sql.Tx, done <-chan struct{}) error {
	for {
		select {
		case <-done:
			return nil
		case <-time.After(keepAliveInterval):
		}
		if _, err := tx.ExecContext(ctx, "SELECT"); err != nil {
			return err
		}
	}
}

const (
	insertWaitTimeout = time.Second
	insertWaitPoll    = 10 * time.Millisecond
)

// WaitForInserts waits for the transactions that have taken an id from the table's sequence and are still
// open, and reports whether they ended in time. nextval locks the sequence until the transaction ends.
func (db *DB) WaitForInserts(ctx context.Context, table string) (ended bool, err error) {
	open, err := db.sequenceHolders(ctx, table)
	for start := time.Now(); err == nil && len(open) > 0; {
		if time.Since(start) > insertWaitTimeout {
			return false, nil
		}
		time.Sleep(insertWaitPoll)
		var holders []string
		holders, err = db.sequenceHolders(ctx, table)
		open = slices.DeleteFunc(open, func(transaction string) bool { return !slices.Contains(holders, transaction) })
	}
	return err == nil, err
}

func (db *DB) sequenceHolders(ctx context.Context, table string) (transactions []string, err error) {
	const query = `SELECT virtualtransaction FROM pg_locks
		WHERE relation = CAST(pg_get_serial_sequence(?, 'id') AS regclass) AND mode = 'RowExclusiveLock' AND ` + inThisDatabase
	err = db.Pool.NewRaw(query, table).Scan(ctx, &transactions)
	return transactions, err
}
