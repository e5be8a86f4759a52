package postgres

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/testmode"
)

// A connection that has gone silent looks like a statement that takes long, and a time limit short
// enough for the one would break the other: a migration, or a count of a large backlog. So when a
// connection has waited for a while, the watchdog asks the server, over a new one, whether it is
// at work on it. That also gives River's calls a deadline, some of which have none of their own.
var (
	watchTick = testmode.Timeout(500 * time.Millisecond)
	// probeAfter is how long a connection waits before the server is asked about it.
	probeAfter = testmode.Timeout(2 * time.Second)
	// minProbeTimeout is how long the asking may take, unless the URL has a longer connect_timeout.
	minProbeTimeout = testmode.Timeout(3 * time.Second)
	// giveUpAfter ends the wait when the server cannot be reached either.
	giveUpAfter = probeAfter + minProbeTimeout
	// giveUpWithoutProbe is for a server that may be well, but could not be asked; see affectsOnlyNewConnections.
	giveUpWithoutProbe = testmode.Timeout(30 * time.Second)
	// orphanTTL outlasts the server's own limit on a transaction that is idle.
	orphanTTL = testmode.Timeout(time.Minute)
)

var errSilent = errors.New("a connection to PostgreSQL went silent and was closed")

// backend is a connection's process on the server. The start time keeps it apart from another with
// the same id, such as after a failover.
type backend struct {
	pid       int32
	startedUS int64
}

type watchdog struct {
	report func(error)
	// connect opens the connection over which the server is asked.
	connect      func(context.Context) (*pgx.Conn, error)
	probeTimeout time.Duration
	cancel       context.CancelFunc
	running      sync.WaitGroup
	ctx          context.Context
	// frozen is also looked after over that connection, since all of the pool's may be waiting for a frozen node.
	frozen atomic.Pointer[frozenSessions]

	mu    sync.Mutex
	conns map[*watchedConn]backend
	// orphans are the backends of closed connections, by when they were closed. The server may not
	// have noticed, and then they still hold their locks.
	orphans map[backend]time.Time
}

func startWatchdog(probeTimeout time.Duration, report func(error), connect func(context.Context) (*pgx.Conn, error)) *watchdog {
	ctx, cancel := context.WithCancel(context.Background())
	w := &watchdog{
		report:       report,
		connect:      connect,
		probeTimeout: probeTimeout,
		cancel:       cancel,
		ctx:          ctx,
		conns:        map[*watchedConn]backend{},
		orphans:      map[backend]time.Time{},
	}
	w.every(watchTick, w.inspect)
	return w
}

// every repeats a check until stop.
func (w *watchdog) every(interval time.Duration, check func(context.Context)) {
	w.running.Go(func() {
		ticks := time.NewTicker(interval)
		defer ticks.Stop()
		for {
			select {
			case <-w.ctx.Done():
				return
			case <-ticks.C:
				check(w.ctx)
			}
		}
	})
}

// stop waits until the sessions of connections that have just been closed are ended, for at most probeTimeout.
func (w *watchdog) stop() {
	w.cancel()
	w.running.Wait()
}

// wrap returns a dialer whose connections can be watched.
func (w *watchdog) wrap(dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &watchedConn{Conn: conn, watchdog: w}, nil
	}
}

const backendColumns = "pid, (extract(epoch FROM backend_start) * 1000000)::bigint"

// asLogin runs fn in a transaction as the role that logged in. A session that has taken another
// role, as with ALTER ROLE … SET role, may not see the activity of its login's sessions, not even its own.
func asLogin(ctx context.Context, conn *pgx.Conn, fn func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: "BEGIN; SET LOCAL ROLE NONE"}, fn)
}

// watch begins to watch a connection that was made through wrap.
func (w *watchdog) watch(ctx context.Context, conn *pgx.Conn) error {
	var b backend // asked for, because behind PgBouncer the process id of the handshake is made up
	err := asLogin(ctx, conn, func(tx pgx.Tx) error {
		const query = "SELECT " + backendColumns + " FROM pg_stat_get_activity(pg_backend_pid())"
		return tx.QueryRow(ctx, query, pgx.QueryExecModeSimpleProtocol).Scan(&b.pid, &b.startedUS)
	})
	if err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conns[socketOf(conn.PgConn().Conn())] = b
	delete(w.orphans, b) // a pooler has handed it out again
	return nil
}

func (w *watchdog) forget(conn *watchedConn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if b, watched := w.conns[conn]; watched {
		delete(w.conns, conn)
		w.orphans[b] = time.Now()
	}
}

// count is the number of the pool's connections that are open.
func (w *watchdog) count() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.conns)
}

func (w *watchdog) snapshot() (map[*watchedConn]backend, []backend) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.orphans, func(_ backend, closed time.Time) bool { return time.Since(closed) > orphanTTL })
	return maps.Clone(w.conns), slices.Collect(maps.Keys(w.orphans))
}

// inspect closes the connections that wait for an answer which will not come.
func (w *watchdog) inspect(ctx context.Context) {
	conns, orphans := w.snapshot()
	suspects := maps.Clone(conns)
	maps.DeleteFunc(suspects, func(conn *watchedConn, _ backend) bool { return conn.waited() < probeAfter })
	if len(suspects) == 0 {
		return
	}
	start := time.Now()
	busy, err := w.probe(ctx, orphans)
	if ctx.Err() != nil {
		return
	}
	limit := probeAfter + time.Since(start) // it has heard nothing while the server was asked either
	if affectsOnlyNewConnections(err) {
		limit = giveUpWithoutProbe
	} else if err != nil {
		limit = giveUpAfter
	}
	maps.DeleteFunc(suspects, func(conn *watchedConn, b backend) bool { return busy[b] || conn.waited() < limit })
	if len(suspects) == 0 {
		return
	}
	// The log keeps the first failure of an outage, so this must come before those of the connections' callers.
	w.report(errSilent)
	for conn := range suspects {
		_ = conn.Close()
	}
	// What silenced those has probably hit the idle ones too, and each would cost a caller the same wait.
	for conn := range conns {
		if conn.idle() > probeAfter {
			_ = conn.Close()
		}
	}
	if err == nil {
		// A command exits as soon as its connection fails, and must not leave locks behind. If this
		// fails in a server, the next connection that waits for those locks asks again.
		_, orphans = w.snapshot()
		_, _ = w.probe(context.WithoutCancel(ctx), orphans)
	}
}

// affectsOnlyNewConnections reports whether a connect failed for a reason that leaves open connections alone: the
// server is full, the password has changed, or this process has no file descriptor left.
func affectsOnlyNewConnections(err error) bool {
	return hasCode(err, tooManyConnections) || hasCode(err, invalidPassword) || hasCode(err, invalidAuthorization) ||
		errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// ask returns the backends that are at work. It also ends the orphans that sit in a transaction.
func (w *watchdog) probe(ctx context.Context, orphans []backend) (busy map[backend]bool, err error) {
	limited, cancel := context.WithTimeout(ctx, w.probeTimeout)
	defer cancel()
	conn, err := w.connect(limited)
	if err != nil {
		return nil, err
	}
	defer conn.Close(limited)
	if err := applySettings(limited, conn); err != nil {
		return nil, err
	}
	if _, err := conn.Exec(limited, "SET ROLE NONE"); err != nil { // see asLogin
		return nil, err
	}

	// A backend that has only just answered counts as at work, since its answer may be on the way.
	rows, _ := conn.Query(limited, "SELECT "+backendColumns+`, xact_start IS NOT NULL,
		wait_event_type IS DISTINCT FROM 'Client' OR coalesce(state_change > clock_timestamp() - CAST($1 AS interval), false)
		FROM pg_stat_activity WHERE datname = current_database() AND backend_start IS NOT NULL`, probeAfter/2)
	var b backend
	var inTransaction, active bool
	var stuck []int32
	busy = map[backend]bool{}
	_, err = pgx.ForEachRow(rows, []any{&b.pid, &b.startedUS, &inTransaction, &active}, func() error {
		busy[b] = active
		if inTransaction && !active && slices.Contains(orphans, b) {
			stuck = append(stuck, b.pid)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(stuck) > 0 {
		// Without the right to do this, the locks last until the server's own limit.
		_, _ = conn.Exec(limited, "SELECT pg_terminate_backend(pid) FROM unnest($1::int[]) AS pid", stuck)
	}
	if frozen := w.frozen.Load(); frozen != nil {
		_ = frozen.terminate(limited, conn) // the answer above stands
	}
	return busy, nil
}
