package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/postgres"
)

// commit finishes, parks or hands on every write of the group. A write that makes the transaction fail
// is removed and the rest run again, which avoids the cost of savepoints in the usual case.
func (wr *writer) commit(group []*write) {
	s := wr.store
	mode := runMode{pipelined: s.DB.Postgres(), dryRun: !s.DB.Postgres() && testmode.WriteTwice()}
	for {
		if group = wr.parkBlocked(group); len(group) == 0 {
			return
		}
		tx := wr.newTx(group, mode)
		culprit, err := tx.runGroup()
		group = tx.group
		conflict := postgres.LockConflict(err)
		outage := !conflict && database.Unavailable(err)
		switch {
		case err == nil && mode.dryRun:
			mode.dryRun = false
		case err == nil:
			for _, w := range group {
				w.finish(w.err)
			}
			return
		case errors.Is(err, errAccountLock):
			group = wr.afterLockConflict(group, culprit, err)
		case errors.Is(err, postgres.ErrLockShared):
			stopSharing(tx.locks.upgraded)
			s.contention.add(accountsOf(tx.locks.upgraded))
		case (conflict || postgres.UniqueViolation(err)) && slices.ContainsFunc(group, isShared):
			stopSharing(group) // another node has the same row, such as an idempotency key
		case mode.pipelined && errors.Is(err, postgres.ErrPipeline) && !outage:
			mode.pipelined = false // the retry runs each statement synchronously, which finds the failing write
			stopSharing(group)
		case conflict:
			group = wr.afterLockConflict(group, culprit, err)
		case culprit == noCulprit || outage:
			if postgres.DiskFull(err) {
				s.probe.diskFull.Store(true)
			}
			s.OwnFailures().Add(ownfailure.Database, err)
			finishAll(group, err)
			return
		default:
			group[culprit].finish(err)
			group = slices.Concat(group[:culprit], group[culprit+1:])
		}
	}
}

func finishAll(writes []*write, err error) {
	for _, w := range writes {
		w.finish(err)
	}
}

const noCulprit = -1

// runGroup returns the index in tx.group of the write that made the transaction fail, or noCulprit if no write did.
func (tx *Tx) runGroup() (culprit int, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(tx.Store.Config.TransactionTimeout, defaultTransactionTimeout))
	defer cancel()
	if err := tx.begin(ctx); err != nil {
		return noCulprit, err
	}
	defer tx.inner.Rollback()
	err = tx.lockAndPrefetch()
	if postgres.LockConflict(err) {
		return noCulprit, fmt.Errorf("%w: %w", errAccountLock, err)
	}
	if err != nil || len(tx.group) == 0 {
		return noCulprit, err
	}
	for i, w := range tx.group {
		if !w.start() {
			continue
		}
		w.err = tx.run(w)
		// A write that rejects its input before it has changed anything does not affect the others.
		_, rejected := errors.AsType[*Error](w.err)
		harmless := rejected && !tx.written
		if w.err != nil && !harmless {
			return i, w.err
		}
	}
	return noCulprit, tx.commit()
}
