// Package client posts to a Sealpost server's API, for the command line.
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
)

// Client makes requests for one account.
type Client struct {
	base, key string
	http      *http.Client
}

// New returns a client whose requests time out after timeout.
func New(server, key, account string, timeout time.Duration) (*Client, error) {
	server = strings.TrimRight(strings.TrimSpace(server), "/")
	if u, err := url.Parse(server); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, fmt.Errorf("--url is %q; write it like https://webhooks.example.com", server)
	}
	if strings.TrimSpace(account) == "" {
		return nil, errors.New("--account is empty; give the account's key")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = 64
	// Without pings, every retry would reuse a dead HTTP/2 connection.
	transport.HTTP2 = &http.HTTP2Config{SendPingTimeout: 2 * time.Second, PingTimeout: 3 * time.Second}
	return &Client{
		base: server + "/api/v1/accounts/" + url.PathEscape(strings.TrimSpace(account)), key: strings.TrimSpace(key),
		http: &http.Client{
			Transport: transport, Timeout: timeout,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}, nil
}

// Receipt is the server's response to an accepted event or report.
type Receipt struct {
	ID         string `json:"id"`
	Deliveries *int   `json:"deliveries"`
	Ignored    string `json:"ignored"`
	// Repeat means that the server already had this idempotency key.
	Repeat bool `json:"-"`
}

// ResponseError is any response other than a Receipt.
type ResponseError struct {
	Status     int
	Detail     string `json:"detail"`
	RetryAfter time.Duration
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

// Post sends a body to /events or /reports, once.
func (c *Client) Post(ctx context.Context, path, idempotencyKey string, body []byte) (receipt Receipt, err error) {
	if c.key == "" {
		return receipt, &ResponseError{Status: http.StatusUnauthorized, Detail: "no API key was given; set SEALPOST_KEY or --key"}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.base+path, bytes.NewReader(body))
	if err != nil {
		return receipt, err
	}
	request.Header.Set("Authorization", "Bearer "+c.key)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", idempotencyKey)
	response, err := c.http.Do(request)
	if err != nil {
		return receipt, err
	}
	defer response.Body.Close()
	responseBody, err := io.ReadAll(io.LimitReader(response.Body, 1<<20))
	if err != nil {
		return receipt, err
	}
	if response.StatusCode == http.StatusAccepted && json.Unmarshal(responseBody, &receipt) == nil && receipt.Deliveries != nil {
		receipt.Repeat = response.Header.Get("Idempotent-Replayed") == "true"
		return receipt, nil
	}
	failure := &ResponseError{}
	_ = json.Unmarshal(responseBody, failure) // a proxy's error page has no detail
	seconds, _ := strconv.Atoi(response.Header.Get("Retry-After"))
	failure.Status, failure.RetryAfter = response.StatusCode, time.Duration(min(seconds, 30))*time.Second
	return receipt, failure
}

// PostWithRetry is like Post, but retries a temporary failure up to four times, with exponential backoff.
func (c *Client) PostWithRetry(ctx context.Context, path, idempotencyKey string, body []byte) (Receipt, error) {
	for backoff := 250 * time.Millisecond; ; backoff *= 2 {
		receipt, err := c.Post(ctx, path, idempotencyKey, body)
		if !Temporary(err) || backoff > 2*time.Second {
			return receipt, err
		}
		wait := backoff
		if r, ok := errors.AsType[*ResponseError](err); ok {
			wait = max(wait, r.RetryAfter)
		}
		select {
		case <-ctx.Done():
			return receipt, ctx.Err()
		case <-time.After(wait):
		}
	}
}
