package postgres

import (
	"crypto/tls"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// watchedConn is a socket that knows how long it has been waiting.
type watchedConn struct {
	net.Conn
	watchdog *watchdog
	// calls counts the writes and the awaited reads under way.
	calls atomic.Int32
	// movedAt is when a call last began or ended, or bytes came in, since processStart.
	movedAt atomic.Int64
	// excused is set while the server is waiting for this side.
	excused atomic.Bool
}

var processStart = time.Now()

func (c *watchedConn) note(calls int32) {
	c.movedAt.Store(int64(time.Since(processStart)))
	c.calls.Add(calls)
}

// socketOf returns the socket under a connection that was made through watchdog.wrap.
func socketOf(conn io.Writer) *watchedConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*watchedConn)
}

// Read shows progress, but does not count as a call. After a write that took over 15 ms, pgx reads
// in the background, and that read can stay open while the connection waits for nothing.
func (c *watchedConn) Read(p []byte) (int, error) {
	defer c.note(0)
	return c.Conn.Read(p)
}

// awaitedReader sits above pgx's background reader, so it sees only the reads that a caller waits for.
type awaitedReader struct {
	reader io.Reader
	socket *watchedConn
}

func (r awaitedReader) Read(p []byte) (int, error) {
	r.socket.note(+1)
	defer r.socket.note(-1)
	return r.reader.Read(p)
}

// watchedFrontend is the BuildFrontend of connections that are made through watchdog.wrap.
func watchedFrontend(reader io.Reader, conn io.Writer) *pgproto3.Frontend {
	return pgproto3.NewFrontend(awaitedReader{reader: reader, socket: socketOf(conn)}, conn)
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

// excuse keeps the connection from counting as silent until end is called.
func (c *watchedConn) excuse() (end func()) {
	c.excused.Store(true)
	return func() {
		c.note(0)
		c.excused.Store(false)
	}
}

// waited is how long the call under way has seen nothing move; 0 if there is none.
func (c *watchedConn) waited() time.Duration {
	if c.calls.Load() == 0 || c.excused.Load() {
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
