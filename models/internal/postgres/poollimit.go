package postgres

import (
	"database/sql"
	"log/slog"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/testmode"
)

const (
	// defaultConnections is the most that a process opens: its pool, plus one for the watchdog's probe.
	defaultConnections = 17
	// minPool is what startup needs: one connection for its lock, one to write and one to read.
	minPool = 3
)

// shrunkFor is how long a pool stays small before it tries its full size again.
var shrunkFor = testmode.Timeout(time.Minute)

// poolLimit shrinks the pool when the server has no connections left. Callers then
// wait for an open connection instead of failing.
type poolLimit struct {
	pool *sql.DB
	size int
	log  *slog.Logger

	mu       sync.Mutex
	shrunkAt time.Time
}

func (l *poolLimit) resize(size int) {
	l.pool.SetMaxOpenConns(size)
	l.pool.SetMaxIdleConns(size)
}

// shrink handles a too_many_connections error. It reports whether enough connections are open to continue.
func (l *poolLimit) shrink(open int, cause error) bool {
	if open < minPool {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shrunkAt = time.Now()
	size := max(open-1, minPool) // which leaves one for the watchdog
	l.resize(size)
	l.log.Warn("PostgreSQL has refused a further connection, so this node uses fewer", "connections", size, "error", cause,
		"remedy", "raise the server's limit, or share it out with pool_max_conns in the database URL")
	return true
}

func (l *poolLimit) regrow() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.shrunkAt.IsZero() && time.Since(l.shrunkAt) > shrunkFor {
		l.shrunkAt = time.Time{}
		l.resize(l.size)
	}
}
