package postgres

import (
	"context"
	"slices"
	"time"
)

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
