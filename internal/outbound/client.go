// Package outbound posts to receivers, which are not trusted: it reaches only permitted addresses,
// follows no redirect, ignores proxy variables and bounds every answer in time and size. When no
// answer comes, it decides whether the fault is the receiver's or Sealpost's own.
package outbound

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/sealpost/sealpost/internal/ownfailure"
)

// Config holds the operator's network settings.
type Config struct {
	Guard    Guard
	Proxy    *url.URL      // an HTTP proxy that supports CONNECT, with its port
	Resolver *net.Resolver // nil for the system's
}

// Client is safe for concurrent use.
type Client struct {
	config Config

	mu         sync.Mutex
	transports map[Identity]*http.Transport // connections are never shared between identities
	// distrusted holds the hosts whose kept connections may be dead, and until when to avoid them.
	distrusted map[string]time.Time

	// lastReached is an address to which a connection was lately opened.
	lastReached atomic.Pointer[netip.AddrPort]
	checks      singleflight.Group
	// watching is set during one of watchProxy's checks and for a while after. proxyDown is the last that failed.
	watching  atomic.Bool
	proxyDown atomic.Pointer[outage]
}

// New returns a client.
func New(config Config) *Client {
	// Go reads the system's roots only once. If that were left to a moment without a free file
	// descriptor, no certificate would be trusted until the next start.
	_, _ = x509.SystemCertPool()
	return &Client{config: config, transports: map[Identity]*http.Transport{}, distrusted: map[string]time.Time{}}
}

// Request is one POST. Header names go out spelled as given.
type Request struct {
	URL     string
	Header  http.Header
	Body    []byte
	Timeout time.Duration
	// Started is when the timeout began to run, if that was before this request.
	Started  time.Time
	Identity Identity
}

// Response is what came back. A Body that is text is in UTF-8. It may be cut short, and may exceed
// MaxExcerpt by 4 KiB.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Post makes one attempt. Any status is an answer; the Error is for a request that got none. If a
// kept connection turns out to be dead, the request is repeated on a new one, within the same timeout.
func (c *Client) Post(ctx context.Context, r Request) (Response, *Error) {
	transport, err := c.transport(r.Identity)
	if err != nil {
		return Response{}, &Error{Failure: TLS, Message: "TLS error: " + err.Error()}
	}
	now := time.Now()
	call := &call{start: now, deadline: cmp.Or(r.Started, now).Add(r.Timeout)}
	limited, cancel := context.WithDeadline(call.attach(ctx), call.deadline)
	defer cancel()
	request, err := http.NewRequestWithContext(limited, http.MethodPost, EscapeURL(r.URL), bytes.NewReader(r.Body))
	if err != nil {
		return Response{}, classify(err, r.Timeout)
	}
	request.Header = r.Header
	if c.config.Proxy != nil {
		stop := c.watchProxy(ctx)
		defer stop()
	}

	answer, err := c.roundTrip(transport, request, call)
	if err != nil {
		failure := classify(err, r.Timeout)
		if ctx.Err() == nil {
			failure = c.blame(ctx, failure, err, call)
		}
		if failure.Own == ownfailure.Files {
			c.Close()
		}
		return Response{}, failure
	}
	defer answer.Body.Close()
	return Response{Status: answer.StatusCode, Header: answer.Header, Body: readExcerpt(answer, cancel)}, nil
}

// Close drops idle connections.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closeIdle()
}
