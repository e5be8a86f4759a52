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

// A dead connection looks like a slow statement, such as a migration or a count of a large backlog, so no single
// timeout suits both. When a connection has waited for a while, the watchdog probes: it opens a new connection, and
// reads from pg_stat_activity whether the backend is busy. This also bounds River's calls, some of which have no deadline.
var (
	watchTick = testmode.Timeout(500 * time.Millisecond)
	// probeAfter is how long a connection waits before a probe.
	probeAfter = testmode.Timeout(2 * time.Second)
	// minProbeTimeout is how long a probe may take, unless the URL has a longer connect_timeout.
	minProbeTimeout = testmode.Timeout(3 * time.Second)
	// giveUpAfter is how long a connection waits if the probe cannot reach the server either.
	giveUpAfter = probeAfter + minProbeTimeout
	// giveUpWithoutProbe applies instead if the probe's error affectsOnlyNewConnections.
	giveUpWithoutProbe = testmode.Timeout(30 * time.Second)
	// orphanTTL must be longer than idle_in_transaction_session_timeout.
	orphanTTL = testmode.Timeout(time.Minute)
)

var errSilent = errors.New("a connection to PostgreSQL went silent and was closed")

// backend is a connection's process on the server. The start time distinguishes it from another with
// the same id, such as after a failover. Behind a pooler only tag is set, and stands for whichever process has it now.
type backend struct {
	pid       int32
	startedUS int64
	tag       string
}

type watchdog struct {
	report func(error)
	// connect opens the connection for a probe.
	connect      func(context.Context) (*pgx.Conn, error)
	probeTimeout time.Duration
	cancel       context.CancelFunc
	running      sync.WaitGroup
	ctx          context.Context
	// frozen is also checked during a probe, because every pooled connection may be waiting for a frozen node.
	frozen atomic.Pointer[frozenSessions]

	mu    sync.Mutex
	conns map[*watchedConn]backend
	// orphans are the backends of closed connections, with the time of closing. If the server has not
	// noticed the close, they still hold their locks.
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
		ticks := time.Tick(interval)
		for {
			select {
			case <-w.ctx.Done():
				return
			case <-ticks:
				check(w.ctx)
			}
		}
	})
}

// stop waits, for at most probeTimeout, until the backends of connections that were just closed are terminated.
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

// asLogin runs fn in a transaction as the role that logged in. A session that has switched to another
// role, as with ALTER ROLE … SET role, cannot see the login role's sessions in pg_stat_activity, not even itself.
func asLogin(ctx context.Context, conn *pgx.Conn, begin string, fn func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: begin + "; SET LOCAL ROLE NONE"}, fn)
}

func backendOf(ctx context.Context, conn *pgx.Conn) (b backend, err error) {
	err = asLogin(ctx, conn, "BEGIN", func(tx pgx.Tx) error {
		const query = "SELECT " + backendColumns + " FROM pg_stat_get_activity(pg_backend_pid())"
		return tx.QueryRow(ctx, query, pgx.QueryExecModeSimpleProtocol).Scan(&b.pid, &b.startedUS)
	})
	return b, err
}

// watch starts monitoring a connection that was dialled through wrap.
func (w *watchdog) watch(conn *pgx.Conn, b backend) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conns[socketOf(conn.PgConn().Conn())] = b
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

// inspect closes the connections that are waiting although their backend is not busy.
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
	limit := probeAfter + time.Since(start) // nothing has arrived during the probe either
	if affectsOnlyNewConnections(err) {
		limit = giveUpWithoutProbe
	} else if err != nil {
		limit = giveUpAfter
	}
	maps.DeleteFunc(suspects, func(conn *watchedConn, b backend) bool { return busy[b] || conn.waited() < limit })
	if len(suspects) == 0 {
		return
	}
	// Only the first failure of an outage is logged, so report the cause before the callers fail.
	w.report(errSilent)
	for conn := range suspects {
		_ = conn.Close()
	}
	// The idle connections are probably dead too, and each would cost a caller the same wait.
	for conn := range conns {
		if conn.idle() > probeAfter {
			_ = conn.Close()
		}
	}
	if err == nil {
		// A command exits as soon as its connection fails, and must not leave locks behind. If this probe
		// fails in a server, the next connection that waits for those locks causes another.
		_, orphans = w.snapshot()
		_, _ = w.probe(context.WithoutCancel(ctx), orphans)
	}
}

// affectsOnlyNewConnections reports whether a connect failed for a reason that does not affect open connections:
// the server is full, the password has changed, or this process has no file descriptor left.
func affectsOnlyNewConnections(err error) bool {
	return hasCode(err, tooManyConnections) || hasCode(err, invalidPassword) || hasCode(err, invalidAuthorization) ||
		errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// probe returns the backends that are busy. It also terminates the orphans that are idle in a transaction.
func (w *watchdog) probe(ctx context.Context, orphans []backend) (busy map[backend]bool, err error) {
	limited, cancel := context.WithTimeout(ctx, w.probeTimeout)
	defer cancel()
	conn, err := w.connect(limited)
	if err != nil {
		return nil, err
	}
	defer conn.Close(limited)
	if err := execText(limited, conn, textSettings); err != nil {
		return nil, err
	}
	var stuck []stuckSession
	err = asLogin(limited, conn, beginWithSettings, func(tx pgx.Tx) (err error) {
		busy, stuck, err = readActivity(limited, tx, orphans)
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, s := range stuck {
		_ = s.terminate(limited, conn, beginWithSettings) // without the privilege, its locks last until idle_in_transaction_session_timeout
	}
	if frozen := w.frozen.Load(); frozen != nil {
		_ = frozen.terminate(limited, conn, beginWithSettings) // the probe's result is valid either way
	}
	return busy, nil
}

// readActivity counts a backend that has only just finished as busy, because its response may still be in transit.
func readActivity(ctx context.Context, tx pgx.Tx, orphans []backend) (busy map[backend]bool, stuck []stuckSession, err error) {
	rows, _ := tx.Query(ctx, "SELECT "+backendColumns+", coalesce(substring(application_name FROM '[^ ]*$'), ''), "+changedUS+`, xact_start IS NOT NULL,
		wait_event_type IS DISTINCT FROM 'Client' OR coalesce(state_change > clock_timestamp() - CAST($1 AS interval), false)
		FROM pg_stat_activity WHERE datname = current_database() AND backend_start IS NOT NULL`, pgx.QueryExecModeExec, probeAfter/2)
	var direct, pooled backend
	var changed int64
	var inTransaction, active bool
	busy = map[backend]bool{}
	_, err = pgx.ForEachRow(rows, []any{&direct.pid, &direct.startedUS, &pooled.tag, &changed, &inTransaction, &active}, func() error {
		busy[direct] = active
		busy[pooled] = busy[pooled] || active // a parallel query has several processes
		if inTransaction && !active && (slices.Contains(orphans, direct) || slices.Contains(orphans, pooled)) {
			stuck = append(stuck, stuckSession{direct.pid, changed})
		}
		return nil
	})
	return busy, stuck, err
}
