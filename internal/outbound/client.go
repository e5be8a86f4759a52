// Package outbound posts to receivers, which are not trusted: it reaches only permitted addresses,
// follows no redirect, ignores proxy variables and bounds every answer in time and size.
package outbound

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"
)

const (
	// MaxExcerpt is the most of a response body that may be kept.
	MaxExcerpt = 16 << 10
	// Reading past the excerpt lets the caller redact a secret that straddles the cut.
	maxRead = MaxExcerpt + 4<<10
	// The status decides the outcome, so a body that trickles gets only this long.
	maxBodyWait   = 2 * time.Second
	maxTransports = 256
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
}

// New returns a client.
func New(config Config) *Client {
	return &Client{config: config, transports: map[Identity]*http.Transport{}}
}

// Request is one POST. Header names go out spelled as given.
type Request struct {
	URL      string
	Header   http.Header
	Body     []byte
	Timeout  time.Duration
	Identity Identity
}

// Response is what came back. Body may be cut short, and may exceed MaxExcerpt by 4 KiB.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Post sends the request once. Any status is an answer; the Error is for a request that got none.
func (c *Client) Post(ctx context.Context, r Request) (Response, *Error) {
	transport, err := c.transport(r.Identity)
	if err != nil {
		return Response{}, &Error{Failure: TLS, Message: "TLS error: " + err.Error()}
	}
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.URL, bytes.NewReader(r.Body))
	if err != nil {
		return Response{}, classify(err, r.Timeout)
	}
	request.Header = r.Header
	answer, err := transport.RoundTrip(request)
	if err != nil {
		return Response{}, classify(err, r.Timeout)
	}
	defer answer.Body.Close()

	response := Response{Status: answer.StatusCode, Header: answer.Header}
	// After a 101 the body is the bare connection, which no context can interrupt.
	if answer.ContentLength != 0 && answer.StatusCode != http.StatusSwitchingProtocols {
		defer time.AfterFunc(maxBodyWait, cancel).Stop()
		response.Body, _ = io.ReadAll(io.LimitReader(answer.Body, maxRead))
	}
	return response, nil
}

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
	transport := &http.Transport{
		DialContext:            c.dial,
		TLSClientConfig:        tlsConfig,
		TLSHandshakeTimeout:    maxDial,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConns:           1024,
		MaxIdleConnsPerHost:    1024,
		MaxResponseHeaderBytes: 32 << 10,
		// Below the 5 s of Apache and Node, so that a POST does not race the receiver's own close.
		IdleConnTimeout: 4 * time.Second,
	}
	c.transports[id] = transport
	return transport, nil
}

// Close drops idle connections.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closeIdle()
}

func (c *Client) closeIdle() {
	for _, transport := range c.transports {
		transport.CloseIdleConnections()
	}
	clear(c.transports)
}
