package postgres

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/testmode"
)

// Advisory locks are shared by everything in a database. So the first half of each key is the id of an object that is
// this installation's: its schema, or for the accounts' locks its table commit_marks. Earlier releases lock the bare
// account id, and a trigger on that table has them take the lock here as well.

// The second halves of the schema's keys. They are arbitrary, and must not change.
const (
	// exclusiveLockKey is held inside Exclusively.
	exclusiveLockKey = 0x5ea10001
	// sessionLockKey is shared by all the installation's sessions, which tells them from anyone else's.
	sessionLockKey = 0x5ea10002
)

// schemaKey is the first half of a key, given an expression for the schema's quoted name.
func schemaKey(name string) string { return "(" + name + ")::text::regnamespace::oid::int" }

const (
	accountsKey  = "'commit_marks'::regclass::oid"
	LockAccounts = "SELECT pg_advisory_xact_lock(" + accountsKey + "::int, k::bit(32)::int) FROM unnest($1::bigint[]) AS k"
)

// HeldLocks are the keys of Lock that were held at one moment, each with its transaction.
type HeldLocks struct{ holders map[uint32]string }

// Has reports whether the key was held.
func (h HeldLocks) Has(key int64) bool { return h.holders[uint32(key)] != "" }

// Since leaves those that the same transaction held at an earlier moment.
func (h HeldLocks) Since(earlier HeldLocks) HeldLocks {
	still := maps.Clone(h.holders)
	maps.DeleteFunc(still, func(key uint32, holder string) bool { return earlier.holders[key] != holder })
	return HeldLocks{still}
}

// ReadHeldLocks returns the account locks that any session holds now.
func ReadHeldLocks(ctx context.Context, pool *bun.DB) (HeldLocks, error) {
	var locks []struct {
		Key    uint32
		Holder string
	}
	err := pool.NewRaw(`SELECT objid::bigint AS key, virtualtransaction AS holder FROM pg_locks
		WHERE locktype = 'advisory' AND granted AND objsubid = 2 AND classid = `+accountsKey+` AND `+inThisDatabase).Scan(ctx, &locks)
	held := HeldLocks{map[uint32]string{}}
	for _, lock := range locks {
		held.holders[lock.Key] = lock.Holder
	}
	return held, err
}

// inThisDatabase is a condition on pg_locks.
const inThisDatabase = "database = (SELECT oid FROM pg_database WHERE datname = current_database())"

var (
	// A wait for Exclusively is logged once it has lasted warnAfter.
	warnAfter = testmode.Timeout(2 * time.Second)
	// keepAliveInterval is well within the time for which a transaction may be idle.
	keepAliveInterval = testmode.Timeout(2 * time.Second)
)

// Exclusively runs fn while no other process, on any node, is inside Exclusively. The lock dies
// with its process, unlike bun's lock table, so a crash cannot leave it behind.
func (db *DB) Exclusively(ctx context.Context, fn func() error) error {
	// Polling, because a statement that waits would in turn stall CREATE INDEX CONCURRENTLY.
	for start := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		if ran, err := db.tryExclusively(ctx, fn); ran || err != nil {
			return err
		}
		if time.Since(start) > warnAfter {
			db.log.Warn("waiting for another Sealpost process, which is migrating the database or changing its keys")
		}
	}
}

// tryExclusively holds the lock in a transaction of its own. So a process that freezes, or whose machine dies, loses it.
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
