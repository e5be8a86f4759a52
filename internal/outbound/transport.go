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
	// idleLife is below the 5 s of Apache and Node, so that a POST seldom races the receiver's own close.
	idleLife = 4 * time.Second
	// distrustFor lets the idle timer clear out a host's dead connections.
	distrustFor = idleLife + 2*time.Second
)

// call is what one Post has found out so far. net/http dials on goroutines of its own, which may
// outlive the Post.
type call struct {
	start, deadline time.Time
	// resolving is set while the receiver's name is being looked up.
	resolving atomic.Bool
	// connected is set once there is a connection, and kept if that was opened for an earlier request.
	connected, kept atomic.Bool
	// keptHTTP2 is the socket of a kept HTTP/2 connection.
	keptHTTP2 atomic.Pointer[countedConn]
	// answered is set by the first byte of an answer.
	answered atomic.Bool
	// wentSilent is set when the request is repeated because its connection has gone silent.
	wentSilent atomic.Bool
}

type callKey struct{}

// attach returns a context through which net/http and the dialer report to the call.
func (c *call) attach(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(context.WithValue(ctx, callKey{}, c), &httptrace.ClientTrace{
		GetConn:              func(string) { c.forgetConnection() },
		GotConn:              c.noteConnection,
		GotFirstResponseByte: func() { c.answered.Store(true) },
	})
}

// forgetConnection is for a request that moves to another connection, as net/http has it do after a GOAWAY.
func (c *call) forgetConnection() {
	c.kept.Store(false)
	c.keptHTTP2.Store(nil)
}

func (c *call) noteConnection(info httptrace.GotConnInfo) {
	var keptHTTP2 *countedConn
	secure, isTLS := info.Conn.(*tls.Conn)
	if info.Reused && isTLS && secure.ConnectionState().NegotiatedProtocol == http2.NextProtoTLS {
		keptHTTP2 = secure.NetConn().(*countedConn)
	}
	c.kept.Store(info.Reused)
	c.keptHTTP2.Store(keptHTTP2)
	c.connected.Store(true)
}

// suspectsConnection reports whether an error may be a dead connection's and not the receiver's.
func (c *call) suspectsConnection(err error) bool {
	if c.wentSilent.Load() {
		return true
	}
	if c.keptHTTP2.Load() != nil {
		return !is[http2.StreamError](err) // that refuses one request, over a connection that works
	}
	return c.kept.Load() && !c.answered.Load()
}

// roundTrip sends the request, and once more if the connection was at fault. net/http repeats a
// POST only when none of it was written.
func (c *Client) roundTrip(shared *http.Transport, request *http.Request, call *call) (*http.Response, error) {
	ctx := request.Context()
	if c.distrusts(request.URL.Host) {
		return c.sendFresh(ctx, shared, request)
	}
	repeatCtx, dropRepeat := context.WithCancel(ctx)
	repeatCtx = withAnswerGrace(repeatCtx, call)
	repeat := sync.OnceValues(func() (*http.Response, error) { return c.sendFresh(repeatCtx, shared, request) })
	firstCtx, dropFirst := context.WithCancel(ctx)
	// The connection stays open, because other requests may be about to get their answers over it.
	repeatBeside := func() {
		call.wentSilent.Store(true)
		if _, err := repeat(); err == nil { //nolint:bodyclose // the second call of repeat takes the answer
			c.distrust(request.URL.Host)
			dropFirst()
		}
	}
	stopWatching := func() {}
	if request.URL.Scheme == "https" {
		stopWatching = watchSilence(ctx, call, repeatBeside)
	}
	answer, err := shared.RoundTrip(request.WithContext(firstCtx))
	stopWatching()

	suspect := err != nil && call.suspectsConnection(err)
	if suspect && ctx.Err() == nil {
		context.AfterFunc(ctx, dropRepeat)
		return repeat()
	}
	dropRepeat()
	if suspect {
		c.distrust(request.URL.Host)
	}
	if wantsHTTP1(err) {
		return send(ctx, c.singleUse(shared, false), request)
	}
	return answer, err
}

// sendFresh sends the request on a new connection.
func (c *Client) sendFresh(ctx context.Context, shared *http.Transport, request *http.Request) (*http.Response, error) {
	answer, err := send(ctx, c.singleUse(shared, true), request)
	if wantsHTTP1(err) {
		return send(ctx, c.singleUse(shared, false), request)
	}
	return answer, err
}

// wantsHTTP1 reports whether the receiver has asked for the request again in HTTP/1.1. IIS does
// that before it asks for a client certificate, since HTTP/2 forbids renegotiation.
func wantsHTTP1(err error) bool {
	refusal, ok := errors.AsType[http2.StreamError](err)
	return ok && refusal.Code == http2.ErrCodeHTTP11Required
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
		IdleConnTimeout:        idleLife,
	}
}

func (c *Client) closeIdle() {
	for _, transport := range c.transports {
		transport.CloseIdleConnections()
	}
	clear(c.transports)
}

// distrust sends a host's next requests over new connections. It follows silence or a timeout on a
// kept one, for which the connection may be to blame.
func (c *Client) distrust(host string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(c.distrusted, func(_ string, until time.Time) bool { return until.Before(now) })
	c.distrusted[host] = now.Add(distrustFor)
}

func (c *Client) distrusts(host string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	until, ok := c.distrusted[host]
	return ok && time.Now().Before(until)
}

// callOf returns the call that a dial is for.
func callOf(ctx context.Context) *call { return ctx.Value(callKey{}).(*call) }
