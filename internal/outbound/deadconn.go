package outbound

import (
	"context"
	"net"
	"net/http/httptrace"
	"sync/atomic"
	"time"
)

// An HTTP/2 connection that a NAT has forgotten ignores pings. But so does a receiver that is busy
// with the request on its only thread, and closing that one's connection would fail a delivery that
// was about to succeed. So silence closes nothing: the request is also sent on a new connection, and
// the first answer counts. A busy receiver answers before it gets round to the new handshake.
// HTTP/1.1 has no ping, so there a silent connection looks like a slow receiver.
const (
	pingAfter = 2 * time.Second
	// silentAfter leaves the ping two seconds for its answer.
	silentAfter  = pingAfter + 2*time.Second
	silenceCheck = 250 * time.Millisecond
	// answerGrace is for an answer that left the receiver just before the new handshake, and is not read yet.
	answerGrace = 250 * time.Millisecond
)

// countedConn is a socket that counts the bytes that it receives.
type countedConn struct {
	net.Conn
	received atomic.Int64
}

func (c *countedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.received.Add(int64(n))
	return n, err
}

// withAnswerGrace makes the repeat of a silent call pause between its handshake and its request.
func withAnswerGrace(ctx context.Context, call *call) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) {
		if !call.wentSilent.Load() {
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(answerGrace):
		}
	}})
}

// watchSilence calls onSilence if the call's HTTP/2 connection goes silent before stop is called.
func watchSilence(ctx context.Context, call *call, onSilence func()) (stop func()) {
	var stopped atomic.Bool
	timer := time.AfterFunc(silenceCheck, func() {
		// The silence is counted in checks and not by the clock, since no ping leaves while this process is paused.
		var silence time.Duration
		var received int64
		for ; !stopped.Load() && ctx.Err() == nil; time.Sleep(silenceCheck) {
			if !call.connected.Load() {
				continue
			}
			conn := call.keptHTTP2.Load()
			if conn == nil {
				return
			}
			if latest := conn.received.Load(); latest != received {
				received = latest
				silence = 0
			}
			silence += silenceCheck
			if silence >= silentAfter {
				onSilence()
				return
			}
		}
	})
	return func() {
		stopped.Store(true)
		timer.Stop()
	}
}
