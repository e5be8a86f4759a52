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

	"golang.org/x/oauth2"

	"github.com/sealpost/sealpost/internal/outbound"
)

// Credentials are a client's, at one provider. They are stored as JSON, so the tags must not change.
// The zero value is none.
type Credentials struct {
	TokenURL     string `json:"token_url"`
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`
	// Scope has the scopes, separated by spaces.
	Scope    string `json:"scope,omitempty"`
	Audience string `json:"audience,omitempty"`
}

// Client is safe for concurrent use.
type Client struct {
	outbound *outbound.Client
	now      func() time.Time

	mu sync.Mutex
	// latest holds the last request for a token of each webhook, which may still be under way.
	latest  map[int64]*request
	sweptAt time.Time
}

// New returns a client.
func New(client *outbound.Client, now func() time.Time) *Client {
	return &Client{outbound: client, now: now, latest: map[int64]*request{}}
}

type token struct {
	value   string
	renewAt time.Time
	// style is how the provider took the client's secret.
	style oauth2.AuthStyle
}

// request is one request for a token. Its result is set under the client's lock, before done is closed.
type request struct {
	credentials Credentials
	done        chan struct{}

	finished bool
	token    token
	failure  *outbound.Error
	// refused is set once a receiver has answered 401 to the token.
	refused bool
}

func (r *request) spent(now time.Time) bool {
	return r.finished && (r.failure != nil || r.refused || !now.Before(r.token.renewAt))
}

// Post is outbound's Post with a bearer token. If the receiver refuses a token that was kept from
// earlier, the request is repeated with a new one. All of that shares the request's timeout. It also
// returns the tokens that it has sent, which an answer may repeat.
func (c *Client) Post(ctx context.Context, webhook int64, credentials Credentials, r outbound.Request) (_ outbound.Response, sent []string, _ *outbound.Error) {
	r.Started = time.Now()
	for {
		source, kept := c.source(ctx, webhook, credentials, r)
		select {
		case <-source.done:
		case <-time.After(time.Until(r.Started.Add(r.Timeout))):
			return outbound.Response{}, sent, explain(credentials, &outbound.Error{Message: fmt.Sprintf("timeout: no answer within %s", r.Timeout)})
		}
		if source.failure != nil {
			return outbound.Response{}, sent, source.failure
		}
		sent = append(sent, source.token.value)
		r.Header = r.Header.Clone()
		r.Header.Set("Authorization", "Bearer "+source.token.value)
		answer, failure := c.outbound.Post(ctx, r)
		if answer.Status != http.StatusUnauthorized {
			return answer, sent, failure
		}
		c.mu.Lock()
		source.refused = true
		c.mu.Unlock()
		if !kept || len(sent) > 1 {
			return answer, sent, nil
		}
	}
}

// source returns the request whose token a delivery is to use, and whether that was there already. If
// it takes a new request, that is made here, and other deliveries wait for it.
func (c *Client) source(ctx context.Context, webhook int64, credentials Credentials, delivery outbound.Request) (_ *request, kept bool) {
	c.mu.Lock()
	style := oauth2.AuthStyleInHeader
	if last := c.latest[webhook]; last != nil && last.credentials == credentials {
		if !last.spent(c.now()) {
			defer c.mu.Unlock()
			return last, last.finished
		}
		if last.failure == nil {
			style = last.token.style
		}
	}
	c.sweep()
	r := &request{credentials: credentials, done: make(chan struct{})}
	c.latest[webhook] = r
	c.mu.Unlock()

	token, failure := c.fetch(ctx, credentials, delivery, style)

	c.mu.Lock()
	defer c.mu.Unlock()
	r.token = token
	r.failure = failure
	r.finished = true
	close(r.done)
	return r, false
}

// sweep forgets spent tokens now and then, so that those of deleted webhooks do not add up.
func (c *Client) sweep() {
	if now := c.now(); now.Sub(c.sweptAt) > unknownLife {
		c.sweptAt = now
		maps.DeleteFunc(c.latest, func(_ int64, r *request) bool { return r.spent(now) })
	}
}
