// Package client calls a Sealpost server's API, for the command line.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// Client makes requests with one API key.
type Client struct {
	base, key string
	http      *http.Client
}

// New returns a client whose requests time out after timeout.
func New(server, key string, timeout time.Duration) (*Client, error) {
	server = strings.TrimRight(strings.TrimSpace(server), "/")
	if u, err := url.Parse(server); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, fmt.Errorf("--url is %q; write it like https://webhooks.example.com", server)
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = 64
	// Without pings, every retry would reuse a dead HTTP/2 connection.
	transport.HTTP2 = &http.HTTP2Config{SendPingTimeout: 2 * time.Second, PingTimeout: 3 * time.Second}
	return &Client{
		base: server + "/api/v1", key: strings.TrimSpace(key),
		http: &http.Client{
			Transport: transport, Timeout: timeout,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}, nil
}

// ResponseError is any response other than the expected one.
type ResponseError struct {
	Status     int
	Detail     string `json:"detail"`
	RetryAfter time.Duration
	Fields     []FieldError `json:"errors"`
}

// FieldError is what is wrong with one field of a request.
type FieldError struct {
	Location string `json:"location"`
	Message  string `json:"message"`
}

func (r *ResponseError) Error() string {
	return fmt.Sprintf("%s (HTTP %d)", cmp.Or(r.Detail, "the answer is not one of Sealpost's; check --url"), r.Status)
}

// Temporary reports whether the request is worth retrying: there was no response, a 429 or a 5xx.
func Temporary(err error) bool {
	r, responded := errors.AsType[*ResponseError](err)
	return err != nil && (!responded || r.Status == http.StatusTooManyRequests || r.Status >= 500)
}

// Rejected reports whether the server rejected the request's content, so that a retry cannot succeed.
func Rejected(err error) bool {
	r, responded := errors.AsType[*ResponseError](err)
	return responded && r.Detail != "" && (r.Status == http.StatusBadRequest || r.Status == http.StatusConflict ||
		r.Status == http.StatusRequestEntityTooLarge || r.Status == http.StatusUnprocessableEntity)
}

// Request is a call of the API.
type Request struct {
	// Path is under /api/v1.
	Method, Path   string
	IdempotencyKey string
	Body           []byte
	// Expect is a member that the response must have. It tells Sealpost from another server that answers 2xx.
	Expect string
}

const maxResponse = 64 << 20

// Do makes a request once, and returns the response's body.
func (c *Client) Do(ctx context.Context, r Request) ([]byte, error) {
	if c.key == "" {
		return nil, &ResponseError{Status: http.StatusUnauthorized, Detail: "no API key was given; set SEALPOST_KEY or --key"}
	}
	request, err := http.NewRequestWithContext(ctx, r.Method, c.base+r.Path, bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.key)
	request.Header.Set("Content-Type", "application/json")
	if r.IdempotencyKey != "" {
		request.Header.Set("Idempotency-Key", r.IdempotencyKey)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxResponse))
	if err != nil {
		return nil, err
	}
	if response.StatusCode < http.StatusMultipleChoices && gjson.ValidBytes(body) && gjson.GetBytes(body, r.Expect).Exists() {
		return body, nil
	}
	failure := &ResponseError{}
	_ = json.Unmarshal(body, failure) // a proxy's error page has no detail
	seconds, _ := strconv.Atoi(response.Header.Get("Retry-After"))
	failure.Status, failure.RetryAfter = response.StatusCode, time.Duration(min(seconds, 30))*time.Second
	if strings.HasPrefix(failure.Detail, "there is no such route") {
		failure.Detail = "the server does not have this route; check --url, and that it is not older than this command"
	}
	return nil, failure
}

// Call is like Do, but retries a temporary failure up to four times, with exponential backoff, and decodes the response.
func Call[T any](ctx context.Context, c *Client, r Request) (response T, _ error) {
	for backoff := 250 * time.Millisecond; ; backoff *= 2 {
		body, err := c.Do(ctx, r)
		if err == nil {
			err = json.Unmarshal(body, &response)
			return response, err
		}
		if !Temporary(err) || backoff > 2*time.Second {
			return response, err
		}
		wait := backoff
		if r, ok := errors.AsType[*ResponseError](err); ok {
			wait = max(wait, r.RetryAfter)
		}
		select {
		case <-ctx.Done():
			return response, ctx.Err()
		case <-time.After(wait):
		}
	}
}
