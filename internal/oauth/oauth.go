// Package oauth posts to receivers that want an OAuth 2 token, which it gets with client credentials.
// Tokens are kept in this process's memory and nowhere else.
package oauth

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/outbound"
)

// Credentials identify a client at one provider. They are stored as JSON, so the tags must not change. The zero value means
// no OAuth.
type Credentials struct {
	TokenURL     string `json:"token_url"`
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`
	// Scope has the scopes, separated by spaces.
	Scope    string `json:"scope,omitempty"`
	Audience string `json:"audience,omitempty"`
	Resource string `json:"resource,omitempty"`
}

// Client is safe for concurrent use.
type Client struct {
	outbound *outbound.Client
	now      func() time.Time

	mu sync.Mutex
	// latest caches each webhook's last token request, which may still be in flight.
	latest    map[int64]*request
	evictedAt time.Time
}

func New(client *outbound.Client, now func() time.Time) *Client {
	return &Client{outbound: client, now: now, latest: map[int64]*request{}}
}

// request is one request for a token. Its outcome is set under the client's lock, before done is closed.
type request struct {
	credentials Credentials
	done        chan struct{}

	finished bool
	grant
	// The outcome's age is the greater of two clocks' readings: the wall clock may be set back, and the monotonic clock
	// stops while the machine is suspended.
	wall, monotonic time.Time
}

// remaining returns how much longer the outcome stays cached.
func (r *request) remaining(now time.Time) time.Duration {
	return r.ttl - max(now.Sub(r.wall), time.Since(r.monotonic))
}

func (r *request) expired(now time.Time) bool { return r.finished && r.remaining(now) <= 0 }

type Result struct {
	Response outbound.Response
	Failure  *outbound.Error
	// Tokens lists the tokens that were sent, so that the caller can redact them from the response.
	Tokens []string
	// RetryAfter is how long a failure to get a token stays cached.
	RetryAfter time.Duration
	Withheld   error
}

// Post is like outbound.Client.Post, but adds a bearer token. A token that gets a 401 or a 403 is evicted. After a 401 with
// a cached token, the request is retried once with a new one. All of this shares the request's timeout.
//
// A token can take long, so proceed is called before each request. If it returns an error, that is Result.Withheld.
func (c *Client) Post(ctx context.Context, webhook int64, credentials Credentials, r outbound.Request, proceed func() error) (result Result) {
	if r.Started.IsZero() {
		r.Started = time.Now()
	}
	for {
		entry, cached := c.cachedOrFetch(ctx, webhook, credentials, r)
		select {
		case <-entry.done:
		case <-time.After(time.Until(r.Started.Add(r.Timeout))):
			timeout := outbound.Error{Message: fmt.Sprintf("timeout: no answer within %s", r.Timeout)}
			return Result{Failure: tokenFailure(credentials, timeout), Tokens: result.Tokens}
		}
		if entry.failure != nil {
			return Result{Failure: entry.failure, Tokens: result.Tokens, RetryAfter: entry.remaining(c.now())}
		}
		if err := proceed(); err != nil {
			return Result{Withheld: err}
		}
		result.Tokens = append(result.Tokens, entry.token)
		r.Header = r.Header.Clone()
		r.Header.Set("Authorization", "Bearer "+entry.token)
		result.Response, result.Failure = c.outbound.Post(ctx, r)
		status := result.Response.Status
		if status == http.StatusUnauthorized || status == http.StatusForbidden {
			c.mu.Lock()
			entry.ttl = 0
			c.mu.Unlock()
		}
		if status != http.StatusUnauthorized || !cached || len(result.Tokens) > 1 {
			return result
		}
	}
}

// ForgetFailure evicts a cached failure, so that the webhook's next Post asks the provider again.
func (c *Client) ForgetFailure(webhook int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := c.latest[webhook]; last != nil && last.failure != nil {
		delete(c.latest, webhook)
	}
}

// cachedOrFetch returns the token request that a delivery should use, and whether it had already finished. On a cache miss
// it fetches a token, and concurrent deliveries wait for the same request.
func (c *Client) cachedOrFetch(ctx context.Context, webhook int64, credentials Credentials, delivery outbound.Request) (_ *request, cached bool) {
	c.mu.Lock()
	style := basicEncoded
	if last := c.latest[webhook]; last != nil && last.credentials == credentials {
		if !last.expired(c.now()) {
			defer c.mu.Unlock()
			return last, last.finished
		}
		style = last.style
	}
	c.evictExpired()
	r := &request{credentials: credentials, done: make(chan struct{})}
	c.latest[webhook] = r
	c.mu.Unlock()

	outcome := c.fetch(ctx, credentials, delivery, style)

	c.mu.Lock()
	defer c.mu.Unlock()
	r.grant = outcome
	r.wall = c.now()
	r.monotonic = time.Now()
	r.finished = true
	close(r.done)
	return r, false
}

// evictExpired runs at most once an hour, so that the tokens of deleted webhooks do not accumulate.
func (c *Client) evictExpired() {
	if time.Since(c.evictedAt) > defaultLifetime {
		c.evictedAt = time.Now()
		now := c.now()
		maps.DeleteFunc(c.latest, func(_ int64, r *request) bool { return r.expired(now) })
	}
}
