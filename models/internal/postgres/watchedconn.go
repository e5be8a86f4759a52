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
	// calls counts the writes and the blocking reads in progress.
	calls atomic.Int32
	// progressAt is when a call last began or ended, or bytes arrived, as a duration since processStart.
	progressAt atomic.Int64
	// paused is set while the server is waiting for this process.
	paused atomic.Bool
}

var processStart = time.Now()

func (c *watchedConn) recordProgress(calls int32) {
	c.progressAt.Store(int64(time.Since(processStart)))
	c.calls.Add(calls)
}

// socketOf returns the socket under a connection that was made through watchdog.wrap.
func socketOf(conn io.Writer) *watchedConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*watchedConn)
}

// Read records progress, but does not count as a call. After a write that took over 15 ms, pgx reads
// in the background, and that read can stay pending on an idle connection.
func (c *watchedConn) Read(p []byte) (int, error) {
	defer c.recordProgress(0)
	return c.Conn.Read(p)
}

// blockingReader wraps pgx's background reader, so it sees only the reads that a caller waits for.
type blockingReader struct {
	reader io.Reader
	socket *watchedConn
}

func (r blockingReader) Read(p []byte) (int, error) {
	r.socket.recordProgress(+1)
	defer r.socket.recordProgress(-1)
	return r.reader.Read(p)
}

// watchedFrontend is the BuildFrontend of connections that are made through watchdog.wrap.
func watchedFrontend(reader io.Reader, conn io.Writer) *pgproto3.Frontend {
	return pgproto3.NewFrontend(blockingReader{reader: reader, socket: socketOf(conn)}, conn)
}

// Write sends in chunks, so that a large batch over a slow link shows progress.
func (c *watchedConn) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, 64<<10) {
		c.recordProgress(+1)
		n, err := c.Conn.Write(piece)
		c.recordProgress(-1)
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

// pause keeps the watchdog from closing the connection until resume is called.
func (c *watchedConn) pause() (resume func()) {
	c.paused.Store(true)
	return func() {
		c.recordProgress(0)
		c.paused.Store(false)
	}
}

// waited is how long the current call has made no progress, or 0 if there is none.
func (c *watchedConn) waited() time.Duration {
	if c.calls.Load() == 0 || c.paused.Load() {
		return 0
	}
	return c.sinceProgress()
}

// idle is how long the connection has been unused; 0 while it is in use.
func (c *watchedConn) idle() time.Duration {
	if c.calls.Load() > 0 {
		return 0
	}
	return c.sinceProgress()
}

func (c *watchedConn) sinceProgress() time.Duration {
	return time.Since(processStart) - time.Duration(c.progressAt.Load())
}
