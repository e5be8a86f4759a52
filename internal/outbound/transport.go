package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net/http"
	"net/http/httptrace"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
)

const (
	maxTransports = 256
	// idleTimeout is below the 5 s of Apache and Node, so that a POST rarely races with the receiver closing the
	// connection.
	idleTimeout = 4 * time.Second
	// noReusePeriod is long enough for idleTimeout to close a host's dead connections.
	noReusePeriod = idleTimeout + 2*time.Second
)

// call is the connection state of one Post. Its fields are atomic because net/http dials on other goroutines, which may
// outlive the Post.
type call struct {
	start, deadline time.Time
	// resolving is set while the receiver's name is being looked up.
	resolving atomic.Bool
	// connected is set once there is a connection, and reused if that was opened for an earlier request.
	connected, reused atomic.Bool
	// reusedHTTP2 is the socket, if the connection is a reused HTTP/2 one.
	reusedHTTP2 atomic.Pointer[countedConn]
	// gotResponse is set by the first byte of the response.
	gotResponse atomic.Bool
	// wentSilent is set when the request is resent because its connection has gone silent.
	wentSilent atomic.Bool
}

type callKey struct{}

// attach returns a context through which net/http and the dialer report to the call.
func (c *call) attach(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(context.WithValue(ctx, callKey{}, c), &httptrace.ClientTrace{
		GetConn:              func(string) { c.forgetConnection() },
		GotConn:              c.noteConnection,
		GotFirstResponseByte: func() { c.gotResponse.Store(true) },
	})
}

// forgetConnection resets the state when net/http moves the request to another connection, as after a GOAWAY.
func (c *call) forgetConnection() {
	c.reused.Store(false)
	c.reusedHTTP2.Store(nil)
}

func (c *call) noteConnection(info httptrace.GotConnInfo) {
	var reusedHTTP2 *countedConn
	secure, isTLS := info.Conn.(*tls.Conn)
	if info.Reused && isTLS && secure.ConnectionState().NegotiatedProtocol == http2.NextProtoTLS {
		reusedHTTP2 = secure.NetConn().(*countedConn)
	}
	c.reused.Store(info.Reused)
	c.reusedHTTP2.Store(reusedHTTP2)
	c.connected.Store(true)
}

// suspectsConnection reports whether an error may be caused by a dead connection and not by the receiver.
func (c *call) suspectsConnection(err error) bool {
	if c.wentSilent.Load() {
		return true
	}
	if c.reusedHTTP2.Load() != nil {
		return !is[http2.StreamError](err) // a StreamError rejects one request on a working connection
	}
	return c.reused.Load() && !c.gotResponse.Load()
}

// roundTrip sends the request, and resends it once if the connection may have been dead. net/http itself resends a POST
// only if none of it was written.
func (c *Client) roundTrip(shared *http.Transport, request *http.Request, call *call) (*http.Response, error) {
	ctx := request.Context()
	if c.reuseSuspended(request.URL.Host) {
		return c.sendFresh(ctx, shared, request)
	}
	resendCtx, cancelResend := context.WithCancel(ctx)
	resendCtx = withResponseGrace(resendCtx, call)
	resend := sync.OnceValues(func() (*http.Response, error) { return c.sendFresh(resendCtx, shared, request) })
	firstCtx, cancelFirst := context.WithCancel(ctx)
	// The silent connection stays open, because other requests may be about to get their responses on it.
	resendInParallel := func() {
		call.wentSilent.Store(true)
		if _, err := resend(); err == nil { //nolint:bodyclose // the second call of resend takes the response
			c.suspendReuse(request.URL.Host)
			cancelFirst()
		}
	}
	stopWatching := func() {}
	if request.URL.Scheme == "https" {
		stopWatching = watchSilence(ctx, call, resendInParallel)
	}
	response, err := shared.RoundTrip(request.WithContext(firstCtx))
	stopWatching()

	suspect := err != nil && call.suspectsConnection(err)
	if suspect && ctx.Err() == nil {
		context.AfterFunc(ctx, cancelResend)
		return resend()
	}
	cancelResend()
	if suspect {
		c.suspendReuse(request.URL.Host)
	}
	if wantsHTTP1(err) {
		return send(ctx, c.singleUse(shared, false), request)
	}
	return response, err
}

func (c *Client) sendFresh(ctx context.Context, shared *http.Transport, request *http.Request) (*http.Response, error) {
	response, err := send(ctx, c.singleUse(shared, true), request)
	if wantsHTTP1(err) {
		return send(ctx, c.singleUse(shared, false), request)
	}
	return response, err
}

// wantsHTTP1 reports whether the receiver has asked for the request again in HTTP/1.1. IIS does
// that before it asks for a client certificate, since HTTP/2 forbids renegotiation.
func wantsHTTP1(err error) bool {
	rejection, ok := errors.AsType[http2.StreamError](err)
	return ok && rejection.Code == http2.ErrCodeHTTP11Required
}

func send(ctx context.Context, transport *http.Transport, request *http.Request) (*http.Response, error) {
	body, err := request.GetBody()
	if err != nil {
		return nil, err
	}
	again := request.Clone(ctx)
	again.Body = body
	return transport.RoundTrip(again)
}

// transport returns the transport that keeps an identity's connections.
func (c *Client) transport(id Identity) (*http.Transport, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if transport, ok := c.transports[id]; ok {
		return transport, nil
	}
	tlsConfig, err := id.TLSConfig()
	if err != nil {
		return nil, err
	}
	if len(c.transports) >= maxTransports {
		c.closeIdle()
	}
	transport := c.newTransport(tlsConfig)
	transport.HTTP2 = &http.HTTP2Config{SendPingTimeout: pingAfter, PingTimeout: maxTimeout}
	c.transports[id] = transport
	return transport, nil
}

// singleUse returns a transport like shared that opens a new connection and keeps none.
func (c *Client) singleUse(shared *http.Transport, offerHTTP2 bool) *http.Transport {
	tlsConfig := shared.Clone().TLSClientConfig
	tlsConfig.NextProtos = nil
	transport := c.newTransport(tlsConfig)
	transport.ForceAttemptHTTP2 = offerHTTP2
	transport.DisableKeepAlives = true
	return transport
}

func (c *Client) newTransport(tlsConfig *tls.Config) *http.Transport {
	return &http.Transport{
		DialContext:            c.dial,
		TLSClientConfig:        tlsConfig,
		TLSHandshakeTimeout:    maxTimeout,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConns:           1024,
		MaxIdleConnsPerHost:    1024,
		MaxResponseHeaderBytes: 32 << 10,
		IdleConnTimeout:        idleTimeout,
	}
}

func (c *Client) closeIdle() {
	for _, transport := range c.transports {
		transport.CloseIdleConnections()
	}
	clear(c.transports)
}

// suspendReuse sends a host's next requests on new connections. It is called after a reused one was silent or timed out.
func (c *Client) suspendReuse(host string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(c.noReuseUntil, func(_ string, until time.Time) bool { return until.Before(now) })
	c.noReuseUntil[host] = now.Add(noReusePeriod)
}

func (c *Client) reuseSuspended(host string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	until, ok := c.noReuseUntil[host]
	return ok && time.Now().Before(until)
}

func callOf(ctx context.Context) *call { return ctx.Value(callKey{}).(*call) }
