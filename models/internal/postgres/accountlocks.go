package postgres

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/uptrace/bun"
)

const (
	accountsKey = "'commit_marks'::regclass::oid"
	// accountKey is the arguments of an advisory lock function, for the account id k.
	accountKey = "(" + accountsKey + "::int, k::bit(32)::int)"

	// LockAccounts locks an array of account ids until the transaction ends. Sort them, or nodes can deadlock.
	LockAccounts = "SELECT pg_advisory_xact_lock" + accountKey + " FROM unnest($1::bigint[]) AS k"

	// These take an array of account ids and an array of booleans. tryLocks returns the ids that it could not lock.
	requestedLocks = " FROM unnest($1::bigint[], $2::boolean[]) AS requested (k, shared)"
	waitForLocks   = "SELECT CASE WHEN shared THEN pg_advisory_xact_lock_shared" + accountKey + " ELSE pg_advisory_xact_lock" + accountKey + " END" + requestedLocks
	tryLocks       = "SELECT k" + requestedLocks + " WHERE NOT CASE WHEN shared THEN pg_try_advisory_xact_lock_shared" + accountKey +
		" ELSE pg_try_advisory_xact_lock" + accountKey + " END"

	// upgradeLocks fails by a bad cast, as countedUpdate does. It must not wait: two holders of a shared lock would deadlock.
	upgradeLocks = "SELECT CAST(CASE WHEN NOT pg_try_advisory_xact_lock" + accountKey +
		" THEN 'harmless: another node is writing, and Sealpost will wait for it' END AS int) FROM unnest($1::bigint[]) AS k"
)

// LockRequest is the account locks of one transaction.
type LockRequest struct {
	// Accounts must be sorted. Shared says for each whether a shared lock is enough.
	Accounts []int64
	Shared   []bool
	// Busy is called for each account whose lock is not free. If it is nil, the transaction waits for the locks.
	Busy func(account int64)
}

func (r LockRequest) query() string {
	if r.Busy == nil {
		return waitForLocks
	}
	return tryLocks
}

func (r LockRequest) scan(rows Rows) error {
	for r.Busy != nil && rows.Next() {
		var account int64
		if err := rows.Scan(&account); err != nil {
			return err
		}
		r.Busy(account)
	}
	return rows.Err()
}

// ErrLockShared means that a lock could not be made exclusive, because another transaction shares it.
var ErrLockShared = errors.New("another transaction shares the account's lock")

// QueueUpgrade makes the transaction's shared locks of these accounts exclusive, or else fails it with ErrLockShared.
func QueueUpgrade(ctx context.Context, tx *sql.Tx, accounts []int64) error {
	scan := func(rows Rows) error {
		for rows.Next() { // an error follows the rows that came before it
		}
		if hasCode(rows.Err(), invalidText) {
			return fmt.Errorf("%w: %w", ErrLockShared, rows.Err())
		}
		return rows.Err()
	}
	return QueueQuery(ctx, tx, scan, upgradeLocks, accounts)
}

// HeldLocks are the account locks that were held at one moment, each with its transactions.
type HeldLocks struct{ holders map[uint32][]lockHolder }

type lockHolder struct {
	Key         uint32
	Transaction string
	Exclusive   bool
}

// Has reports whether the key was held.
func (h HeldLocks) Has(key int64) bool { return len(h.holders[uint32(key)]) > 0 }

// HasExclusive reports whether the key was held so that it could not be shared.
func (h HeldLocks) HasExclusive(key int64) bool {
	return slices.ContainsFunc(h.holders[uint32(key)], func(holder lockHolder) bool { return holder.Exclusive })
}

// Since returns the locks that the same transaction already held earlier.
func (h HeldLocks) Since(earlier HeldLocks) HeldLocks {
	still := map[uint32][]lockHolder{}
	for key, holders := range h.holders {
		for _, holder := range holders {
			if slices.Contains(earlier.holders[key], holder) {
				still[key] = append(still[key], holder)
			}
		}
	}
	return HeldLocks{still}
}

// ReadHeldLocks returns the account locks that any session holds now.
func ReadHeldLocks(ctx context.Context, pool *bun.DB) (HeldLocks, error) {
	var holders []lockHolder
	err := pool.NewRaw(`SELECT objid::bigint AS key, virtualtransaction AS transaction, mode = 'ExclusiveLock' AS exclusive FROM pg_locks
		WHERE locktype = 'advisory' AND granted AND objsubid = 2 AND classid = `+accountsKey+` AND `+inThisDatabase).Scan(ctx, &holders)
	held := HeldLocks{map[uint32][]lockHolder{}}
	for _, holder := range holders {
		held.holders[holder.Key] = append(held.holders[holder.Key], holder)
	}
	return held, err
}
