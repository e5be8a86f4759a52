package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/postgres"
)

// The writer does group commit: writes that arrive while one transaction syncs to disk share the
// next. There is no timer, so a single write is not delayed.
const (
	maxGroup   = 1024
	maxWaiting = 8192
	// commitsPerWALCheck is how often SQLite's write-ahead log is checked for its size.
	commitsPerWALCheck = 128
	// SQLite's automatic checkpoint blocks every account's writes, and for long if the log is full of large values.
	// So a background checkpoint is started for each largeBytesPerCheckpoint bytes of values over largeValue.
	largeValue              = 8 << 10
	largeBytesPerCheckpoint = 1 << 20
)

var (
	// MaxWait is how long a write may queue before it fails with errBusy.
	MaxWait = testmode.Timeout(5 * time.Second)
	// defaultTransactionTimeout ends a transaction that keeps the database busy without finishing.
	defaultTransactionTimeout = testmode.Timeout(20 * time.Second)
)

// NoAccount stands in for the account id in writes that belong to no account.
const NoAccount int64 = 0

var errBusy = &Error{
	Kind:       Unavailable,
	Message:    "the database is not keeping up and nothing was stored; try again shortly",
	RetryAfter: 2 * time.Second,
}

type writer struct {
	waiting chan *write
	stop    context.CancelFunc
	stopped chan struct{}
	// Only the writer's goroutine uses these. largeBytes counts towards largeBytesPerCheckpoint.
	committer  *database.Committer
	largeBytes int
	blocked    blocked
}

type write struct {
	accounts []int64
	fn       func(*Tx) error
	hint     Hint
	// ctx and deadline end its wait for a lock.
	ctx      context.Context
	deadline time.Time
	// claimed is set by whichever comes first: the writer, which also sets started, or a caller that gives up.
	claimed atomic.Bool
	started bool
	err     error
	// delay is how long after the commit Write returns.
	delay time.Duration
	done  chan struct{}
}

// start claims the write for the writer, and returns false if its caller has given up.
func (w *write) start() bool {
	w.started = w.started || w.claimed.CompareAndSwap(false, true)
	return w.started
}

func (w *write) finish(err error) {
	w.err = err
	close(w.done)
}

// Write runs fn in a transaction and returns once that is durable. Writes for one account never
// overlap, on any node.
//
// fn runs again if the transaction is rolled back, which another write of its group can cause. So besides
// using tx, it may only assign to its results. Other side effects go in AfterCommit. testmode.WriteTwice checks this.
func (s *Store) Write(ctx context.Context, account int64, fn func(*Tx) error) error {
	return s.WriteMany(ctx, []int64{account}, fn)
}

// WriteMany is Write for several accounts at once.
func (s *Store) WriteMany(ctx context.Context, accounts []int64, fn func(*Tx) error) error {
	return s.submit(ctx, &write{accounts: accounts, fn: fn})
}

func (s *Store) submit(ctx context.Context, w *write) error {
	w.done = make(chan struct{})
	w.ctx, w.deadline = ctx, time.Now().Add(MaxWait)
	if ctx.Value(interruptibleKey{}) == nil { // outside a request, wait for long enough that a frozen node loses its locks
		w.deadline = time.Now().Add(defaultTransactionTimeout)
	}
	select {
	case s.writer.waiting <- w:
	default:
		return errBusy
	}
	timeout := time.NewTimer(MaxWait)
	defer timeout.Stop()
	select {
	case <-w.done:
		return w.result()
	case <-timeout.C:
	case <-ctx.Done():
	}
	if w.claimed.CompareAndSwap(false, true) {
		return errBusy
	}
	<-w.done
	return w.result()
}

func (w *write) result() error {
	time.Sleep(w.delay)
	return w.err
}

func (s *Store) startWriter() {
	ctx, stop := context.WithCancel(context.Background())
	s.writer = writer{
		waiting:   make(chan *write, maxWaiting),
		stop:      stop,
		stopped:   make(chan struct{}),
		committer: s.DB.NewCommitter(),
	}
	go s.runWriter(ctx)
}

func (s *Store) runWriter(ctx context.Context) {
	defer close(s.writer.stopped)
	var retry <-chan time.Time
	for commits := 1; ; commits++ {
		select {
		case <-ctx.Done():
			finishAll(s.writer.blocked.writes, errBusy)
			return
		case first := <-s.writer.waiting:
			s.commit(s.collectGroup(first))
		case <-retry:
			retry = nil
			s.retryBlocked()
		}
		if retry == nil && len(s.writer.blocked.writes) > 0 {
			retry = time.After(blockedPoll)
		}
		if commits%commitsPerWALCheck == 0 {
			if err := s.DB.TrimLog(context.Background()); err != nil {
				s.Log.Warn("could not trim the write-ahead log", "error", err)
			}
		}
		if s.writer.largeBytes >= largeBytesPerCheckpoint && s.DB.StartCheckpoint() {
			s.writer.largeBytes = 0
		}
	}
}

// collectGroup takes the waiting writes. It yields for as long as that brings more: goroutines that are
// about to write may only be waiting for a core, and one large group costs far less than two small ones.
func (s *Store) collectGroup(first *write) []*write {
	group := []*write{first}
	for len(group) < maxGroup {
		if len(s.writer.waiting) == 0 {
			runtime.Gosched()
		}
		if len(s.writer.waiting) == 0 {
			break
		}
		group = append(group, <-s.writer.waiting)
	}
	return group
}

// commit finishes or parks every write of the group. A write that makes the transaction fail
// is removed and the rest run again, which avoids the cost of savepoints in the usual case.
func (s *Store) commit(group []*write) {
	mode := runMode{pipelined: s.DB.Postgres(), dryRun: !s.DB.Postgres() && testmode.WriteTwice()}
	for {
		if group = s.parkBlocked(group); len(group) == 0 {
			return
		}
		culprit, err := s.transact(group, mode)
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
		case mode.pipelined && errors.Is(err, postgres.ErrPipeline) && !errors.Is(err, errAccountLock) && !outage:
			mode.pipelined = false // the retry runs each statement synchronously, which finds the failing write
		case conflict:
			group = s.afterLockConflict(group, culprit, err)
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

// transact returns the index of the write that made the transaction fail, or noCulprit if no write did.
func (s *Store) transact(group []*write, mode runMode) (culprit int, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(s.Config.TransactionTimeout, defaultTransactionTimeout))
	defer cancel()
	tx, err := s.begin(ctx, group, mode)
	if err != nil {
		return noCulprit, err
	}
	defer tx.inner.Rollback()
	err = tx.lockAndPrefetch()
	if postgres.LockConflict(err) {
		return noCulprit, fmt.Errorf("%w: %w", errAccountLock, err)
	}
	if err != nil {
		return noCulprit, err
	}
	for i, w := range group {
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
