// Package outbound posts to untrusted receivers. It connects only to permitted addresses, follows no redirects, ignores the
// proxy environment variables, and limits each response in time and size. If there is no response, it decides whether the
// fault is the receiver's or Sealpost's own.
package outbound

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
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
	// noReuseUntil lists the hosts whose idle connections may be dead, and until when not to reuse them.
	noReuseUntil map[string]time.Time

	// lastReached is an address that was recently connected to. checkNetwork tests the route to it.
	lastReached atomic.Pointer[netip.AddrPort]
	checks      singleflight.Group
	// watching rate-limits watchProxy's checks. proxyDown is the last one that failed.
	watching  atomic.Bool
	proxyDown atomic.Pointer[outage]
}

func New(config Config) *Client {
	// Go loads the system roots only once. Load them now: if that first happened while file descriptors were exhausted, no
	// certificate would be trusted until a restart.
	_, _ = x509.SystemCertPool()
	return &Client{config: config, transports: map[Identity]*http.Transport{}, noReuseUntil: map[string]time.Time{}}
}

// Request is one POST. Header names are sent in the letter case given.
type Request struct {
	URL     string
	Header  http.Header
	Body    []byte
	Timeout time.Duration
	// Started is when the timeout began to run, if that was before this request.
	Started  time.Time
	Identity Identity
	// MaySend, unless it is nil, is asked before each piece of the body is sent. If it says no, the request is left incomplete.
	MaySend func() bool
}

// Identity is a webhook's TLS settings, in PEM. The zero value trusts the system roots and presents no client certificate.
type Identity struct {
	ClientCert, ClientKey string
	CA                    string // replaces the system's roots, unless AlsoSystemRoots
	AlsoSystemRoots       bool
}

// ErrBadCA marks an error from TLSConfig that concerns the CA and not the client certificate.
var ErrBadCA = errors.New("no certificate could be read; paste the CA's certificate in PEM form")

// TLSConfig builds the configuration, or says why the PEM is unusable.
func (id Identity) TLSConfig() (*tls.Config, error) {
	// IIS and Apache ask for a client certificate by renegotiating, Apache once for each protected path.
	config := &tls.Config{MinVersion: tls.VersionTLS12, Renegotiation: tls.RenegotiateFreelyAsClient}
	if id.CA != "" {
		config.RootCAs = x509.NewCertPool()
		if id.AlsoSystemRoots {
			if system, err := x509.SystemCertPool(); err == nil {
				config.RootCAs = system
			}
		}
		if !config.RootCAs.AppendCertsFromPEM([]byte(id.CA)) {
			return nil, ErrBadCA
		}
	}
	if id.ClientCert != "" || id.ClientKey != "" {
		pair, err := tls.X509KeyPair([]byte(id.ClientCert), []byte(id.ClientKey))
		if err != nil {
			return nil, fmt.Errorf("give a certificate and its unencrypted key, both in PEM form (%w)", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// Response is a receiver's response. A text Body is converted to UTF-8. It may be truncated, and may exceed MaxExcerpt by 4
// KiB.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Post makes one attempt. It returns an Error only if there was no response; any HTTP status is a response. If a reused
// connection turns out to be dead, the request is resent on a new one, within the same timeout.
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
	if r.MaySend != nil && len(r.Body) > 0 {
		request.GetBody = func() (io.ReadCloser, error) {
			return io.NopCloser(guardedBody{bytes.NewReader(r.Body), r.MaySend}), nil
		}
		request.Body, _ = request.GetBody()
	}
	if c.config.Proxy != nil {
		stop := c.watchProxy(ctx)
		defer stop()
	}

	response, err := c.roundTrip(transport, request, call)
	if err != nil {
		failure := classify(err, r.Timeout)
		if ctx.Err() == nil {
			failure = c.assignFault(ctx, failure, err, call)
		}
		if failure.Own == ownfailure.Files {
			c.Close()
		}
		return Response{}, failure
	}
	defer response.Body.Close()
	return Response{Status: response.StatusCode, Header: response.Header, Body: readExcerpt(response, cancel)}, nil
}

var errWithheld = errors.New("the request may no longer be sent")

type guardedBody struct {
	body    *bytes.Reader
	maySend func() bool
}

func (b guardedBody) Read(p []byte) (int, error) {
	if b.body.Len() > 0 && !b.maySend() {
		return 0, errWithheld
	}
	return b.body.Read(p)
}

// Close drops idle connections.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closeIdle()
}
