package database

import (
	"net"
	"slices"
	"sync/atomic"
	"time"
)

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
