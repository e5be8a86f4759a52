package storage

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models/database"
)

// The writer does group commit: writes that arrive while one transaction syncs to disk share the
// next. A single write is not delayed.
const (
	maxGroup   = 1024
	maxWaiting = 8192
	// On PostgreSQL a transaction has a high fixed cost. So after a group of busyGroup writes, the next waits until it has fullGroup.
	// It waits no longer than the last commit took, and gives up once no write has come for half that time.
	busyGroup      = 12
	fullGroup      = 32
	maxCommitDelay = 10 * time.Millisecond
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
	store   *Store
	waiting chan *write
	// contended takes the writes whose locks are not free. It is nil on SQLite, and in that writer itself, which waits for its locks.
	contended *writer
	cancel    context.CancelFunc
	stopped   chan struct{}
	// Only the writer's goroutine uses these. largeBytes counts towards largeBytesPerCheckpoint.
	committer  *database.Committer
	largeBytes int
	blocked    blocked
	// The next group may wait for more writes until delayUntil, which was commitDelay away when it was set.
	commitDelay time.Duration
	delayUntil  time.Time
}

type write struct {
	accounts []int64
	fn       func(*Tx) error
	hint     Hint
	// shared means that it starts with shared locks: see locks.go.
	shared bool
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

// Write runs fn in a transaction and returns once that is durable. It overlaps with no other write for
// the account, on any node.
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
	w.shared = s.DB.Postgres() && w.hint != nil && w.hint.SharesLocks()
	w.ctx, w.deadline = ctx, time.Now().Add(MaxWait)
	if ctx.Value(interruptibleKey{}) == nil { // outside a request, wait for long enough that a frozen node loses its locks
		w.deadline = time.Now().Add(defaultTransactionTimeout)
	}
	if s.contention.has(w.accounts) {
		w.shared = false
		s.writer.contended.enqueue(w)
	} else {
		s.writer.enqueue(w)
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

func (wr *writer) enqueue(w *write) {
	select {
	case wr.waiting <- w:
	default:
		w.finish(errBusy)
	}
}

func (s *Store) startWriters() {
	var contended *writer
	if s.DB.Postgres() {
		contended = s.startWriter(nil)
	}
	s.writer = s.startWriter(contended)
}

func (s *Store) startWriter(contended *writer) *writer {
	ctx, cancel := context.WithCancel(context.Background())
	wr := &writer{
		store:     s,
		waiting:   make(chan *write, maxWaiting),
		contended: contended,
		cancel:    cancel,
		stopped:   make(chan struct{}),
		committer: s.DB.NewCommitter(),
	}
	go wr.run(ctx)
	return wr
}

// stop waits for the transaction in progress, and fails the other writes.
func (wr *writer) stop() {
	wr.cancel()
	<-wr.stopped
	if wr.contended != nil {
		wr.contended.stop()
	}
}

func (wr *writer) run(ctx context.Context) {
	defer close(wr.stopped)
	s := wr.store
	var retry <-chan time.Time
	for commits := 1; ; commits++ {
		select {
		case <-ctx.Done():
			finishAll(wr.blocked.writes, errBusy)
			for len(wr.waiting) > 0 {
				(<-wr.waiting).finish(errBusy)
			}
			return
		case first := <-wr.waiting:
			group := wr.collectGroup(first)
			size, start := len(group), time.Now()
			wr.commit(group)
			if s.DB.Postgres() && size >= busyGroup {
				wr.commitDelay = min(time.Since(start), maxCommitDelay)
				wr.delayUntil = time.Now().Add(wr.commitDelay)
			}
		case <-retry:
			retry = nil
			wr.retryBlocked()
		}
		if retry == nil && len(wr.blocked.writes) > 0 {
			retry = time.After(blockedPoll)
		}
		if commits%commitsPerWALCheck == 0 {
			if err := s.DB.TrimLog(context.Background()); err != nil {
				s.Log.Warn("could not trim the write-ahead log", "error", err)
			}
		}
		if wr.largeBytes >= largeBytesPerCheckpoint && s.DB.StartCheckpoint() {
			wr.largeBytes = 0
		}
	}
}

// collectGroup takes the waiting writes. It yields for as long as that brings more: goroutines that are
// about to write may only be waiting for a core, and one large group costs far less than two small ones.
func (wr *writer) collectGroup(first *write) []*write {
	group := []*write{first}
	for len(group) < maxGroup {
		if len(wr.waiting) == 0 {
			runtime.Gosched()
		}
		if len(wr.waiting) == 0 {
			break
		}
		group = append(group, <-wr.waiting)
	}
	for len(group) < fullGroup && time.Now().Before(wr.delayUntil) {
		select {
		case w := <-wr.waiting:
			group = append(group, w)
		case <-time.After(min(wr.commitDelay/2, time.Until(wr.delayUntil))):
			return group
		}
	}
	return group
}
