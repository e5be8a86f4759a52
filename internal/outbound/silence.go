package outbound

import (
	"context"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// An HTTP/2 connection that a NAT has forgotten ignores pings. But so does a receiver that is busy
// with the request on its only thread, and closing that one's connection would fail a delivery that
// was about to succeed. So silence ends nothing: the request is also sent on a new connection, and
// the first answer counts. A busy receiver answers before it gets round to the new handshake.
// HTTP/1.1 has no ping, so there a silent connection looks like a slow receiver.
const (
	pingAfter = 2 * time.Second
	// silentAfter leaves the ping two seconds for its answer.
	silentAfter  = pingAfter + 2*time.Second
	silenceCheck = 250 * time.Millisecond
)

// heardConn is a socket that knows when it last received anything.
type heardConn struct {
	net.Conn
	opened time.Time
	// heardAfter is that time, counted from opened.
	heardAfter atomic.Int64
}

func (c *heardConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.heardAfter.Store(int64(time.Since(c.opened)))
	}
	return n, err
}

func (c *heardConn) silent() bool {
	return time.Since(c.opened)-time.Duration(c.heardAfter.Load()) > silentAfter
}

// watchSilence calls repeat if the call's HTTP/2 connection goes silent before stop is called. If
// the repeat is answered first, it closes that connection, which ends the wait on it.
func watchSilence(ctx context.Context, call *call, repeat func() (*http.Response, error)) (stop func()) {
	var stopped atomic.Bool
	timer := time.AfterFunc(silenceCheck, func() {
		for ; !stopped.Load() && ctx.Err() == nil; time.Sleep(silenceCheck) {
			connected, conn := call.connected.Load(), call.keptHTTP2.Load()
			if connected && conn == nil {
				return
			}
			if conn == nil || !conn.silent() {
				continue
			}
			if _, err := repeat(); err == nil && conn.silent() { //nolint:bodyclose // roundTrip takes the answer
				_ = conn.Close()
			}
			return
		}
	})
	return func() {
		stopped.Store(true)
		timer.Stop()
	}
}
