package outbound

import (
	"context"
	"net"
	"net/http/httptrace"
	"sync/atomic"
	"time"
)

// This file detects dead HTTP/2 connections, such as one that a NAT has dropped. They ignore pings, but so does a
// single-threaded receiver that is busy with the request, and closing its connection would fail a delivery that was about
// to succeed. So a silent connection stays open, the request is also sent on a new one, and the first response wins. A busy
// receiver responds before it accepts the new handshake. HTTP/1.1 has no ping, so there a dead connection looks like a slow
// receiver.
const (
	pingAfter = 2 * time.Second
	// silentAfter gives the ping two seconds to be acknowledged.
	silentAfter  = pingAfter + 2*time.Second
	silenceCheck = 250 * time.Millisecond
	// responseGrace allows for a response that the receiver sent just before the new handshake, and that has not been read
	// yet.
	responseGrace = 250 * time.Millisecond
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

// withResponseGrace makes a request that is resent after silence wait responseGrace after its handshake.
func withResponseGrace(ctx context.Context, call *call) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) {
		if !call.wentSilent.Load() {
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(responseGrace):
		}
	}})
}

// watchSilence calls onSilence if the call's HTTP/2 connection goes silent before stop is called.
func watchSilence(ctx context.Context, call *call, onSilence func()) (stop func()) {
	var stopped atomic.Bool
	timer := time.AfterFunc(silenceCheck, func() {
		// Count checks instead of reading the clock, because no ping is sent while this process is suspended.
		var silence time.Duration
		var received int64
		for ; !stopped.Load() && ctx.Err() == nil; time.Sleep(silenceCheck) {
			if !call.connected.Load() {
				continue
			}
			conn := call.reusedHTTP2.Load()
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
