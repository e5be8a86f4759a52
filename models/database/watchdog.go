package database

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
)

// A connection that has gone silent looks like a statement that takes long, and a time limit short
// enough for the one would break the other: a migration, or a count of a large backlog. So when a
// connection has waited for a while, the watchdog asks the server, over a new one, whether it is
// at work on it. That also gives River's calls a deadline, some of which have none of their own.
const (
	watchTick = 500 * time.Millisecond
	// askAfter is how long a connection waits before the server is asked about it.
	askAfter = 2 * time.Second
	askTime  = 3 * time.Second
	// giveUpAfter ends the wait when the server cannot be asked either.
	giveUpAfter = askAfter + askTime
	// orphanLife outlasts the server's own limit on a transaction that is idle.
	orphanLife = time.Minute
)

var errSilent = errors.New("a connection to PostgreSQL went silent and was closed")

// backend is a connection's process on the server. The start time keeps it apart from another with
// the same id, such as after a failover.
type backend struct {
	pid       int32
	startedUS int64
}

type watchdog struct {
	config *pgx.ConnConfig
	report func(error)
	// connected hears how the watchdog's own connects went.
	connected func(start time.Time, err error)
	stop      context.CancelFunc

	mu    sync.Mutex
	conns map[*watchedConn]backend
	// orphans are the backends of closed connections, by when they were closed. The server may not
	// have noticed, and then they still hold their locks.
	orphans map[backend]time.Time
}

func startWatchdog(config *pgx.ConnConfig, report func(error), connected func(time.Time, error)) *watchdog {
	ctx, stop := context.WithCancel(context.Background())
	w := &watchdog{
		config: config, report: report, connected: connected, stop: stop,
		conns: map[*watchedConn]backend{}, orphans: map[backend]time.Time{},
	}
	go func() {
		ticks := time.NewTicker(watchTick)
		defer ticks.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticks.C:
				w.inspect(ctx)
			}
		}
	}()
	return w
}

func (w *watchdog) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := w.config.DialFunc(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &watchedConn{Conn: conn, watchdog: w}, nil
}

const backendColumns = "pid, (extract(epoch FROM backend_start) * 1000000)::bigint"

// watch begins to watch a connection that was made through dial.
func (w *watchdog) watch(ctx context.Context, conn *pgx.Conn) error {
	var b backend // asked for, because behind PgBouncer the process id of the handshake is made up
	err := conn.QueryRow(ctx, "SELECT "+backendColumns+" FROM pg_stat_get_activity(pg_backend_pid())", pgx.QueryExecModeSimpleProtocol).Scan(&b.pid, &b.startedUS)
	if err != nil {
		return err
	}
	socket := conn.PgConn().Conn()
	if secure, ok := socket.(*tls.Conn); ok {
		socket = secure.NetConn()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conns[socket.(*watchedConn)] = b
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

func (w *watchdog) snapshot() (map[*watchedConn]backend, []backend) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.orphans, func(_ backend, closed time.Time) bool { return time.Since(closed) > orphanLife })
	return maps.Clone(w.conns), slices.Collect(maps.Keys(w.orphans))
}

// inspect closes the connections that wait for an answer which will not come.
func (w *watchdog) inspect(ctx context.Context) {
	conns, orphans := w.snapshot()
	suspects := maps.Clone(conns)
	maps.DeleteFunc(suspects, func(conn *watchedConn, _ backend) bool { return conn.waited() < askAfter })
	if len(suspects) == 0 {
		return
	}
	start := time.Now()
	working, err := w.ask(ctx, orphans)
	if ctx.Err() != nil {
		return
	}
	found := false
	for conn, b := range suspects {
		limit := askAfter + time.Since(start) // it has heard nothing while the server was asked
		if err != nil {
			limit = giveUpAfter
		}
		if !working[b] && conn.waited() >= limit {
			found = true
			_ = conn.Close()
		}
	}
	if !found {
		return
	}
	w.report(errSilent)
	// What silenced those has probably hit the idle ones too, and each would cost a caller the same wait.
	for conn := range conns {
		if conn.idle() > askAfter {
			_ = conn.Close()
		}
	}
	if err == nil {
		_, orphans = w.snapshot()
		_, _ = w.ask(ctx, orphans) // if this fails, the next connection that waits for their locks asks again
	}
}

// ask returns the backends that are at work. It also ends the orphans that sit in a transaction.
func (w *watchdog) ask(ctx context.Context, orphans []backend) (working map[backend]bool, err error) {
	start := time.Now()
	limited, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	conn, err := pgx.ConnectConfig(limited, w.config)
	if ctx.Err() == nil {
		w.connected(start, err)
	}
	if err != nil {
		return nil, err
	}
	defer conn.Close(limited)

	// A backend that has only just answered counts as at work, since its answer may be on the way.
	rows, _ := conn.Query(limited, "SELECT "+backendColumns+`, xact_start IS NOT NULL,
		wait_event_type IS DISTINCT FROM 'Client' OR coalesce(state_change > clock_timestamp() - interval '1 second', false)
		FROM pg_stat_activity WHERE datname = current_database() AND backend_start IS NOT NULL`)
	var b backend
	var inTransaction, atWork bool
	var stuck []int32
	working = map[backend]bool{}
	_, err = pgx.ForEachRow(rows, []any{&b.pid, &b.startedUS, &inTransaction, &atWork}, func() error {
		working[b] = atWork
		if inTransaction && !atWork && slices.Contains(orphans, b) {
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
	return working, nil
}

// watchedConn is a socket that knows how long it has been waiting.
type watchedConn struct {
	net.Conn
	watchdog *watchdog
	// calls counts the reads and writes under way. movedAt is when one last began or ended, since processStart.
	calls   atomic.Int32
	movedAt atomic.Int64
}

var processStart = time.Now()

func (c *watchedConn) note(calls int32) {
	c.movedAt.Store(int64(time.Since(processStart)))
	c.calls.Add(calls)
}

func (c *watchedConn) Read(p []byte) (int, error) {
	c.note(+1)
	defer c.note(-1)
	return c.Conn.Read(p)
}

// Write goes piece by piece, so that a large batch over a slow link shows progress.
func (c *watchedConn) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, 64<<10) {
		c.note(+1)
		n, err := c.Conn.Write(piece)
		c.note(-1)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

func (c *watchedConn) Close() error {
	c.watchdog.forget(c)
	return c.Conn.Close()
}

// waited is how long the read or write under way has seen nothing move; 0 if there is none.
func (c *watchedConn) waited() time.Duration {
	if c.calls.Load() == 0 {
		return 0
	}
	return c.still()
}

// idle is how long the connection has been unused; 0 while it is in use.
func (c *watchedConn) idle() time.Duration {
	if c.calls.Load() > 0 {
		return 0
	}
	return c.still()
}

func (c *watchedConn) still() time.Duration {
	return time.Since(processStart) - time.Duration(c.movedAt.Load())
}
