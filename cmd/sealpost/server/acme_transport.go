package server

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/outbound"
)

const (
	// The pause after a rejection doubles within these bounds. That makes four attempts in the first
	// hour; Let's Encrypt allows five failures.
	minACMEPause = 5 * time.Minute
	maxACMEPause = time.Hour
	// autocert may retry this many consecutive 429 or 5xx responses, if Retry-After is at most maxBusyWait.
	maxBusyResponses = 3
	maxBusyWait      = 10 * time.Second
	maxACMEResponse  = 1 << 20
)

// acmeTransport sends one domain's requests to the ACME server. After a rejection it logs the reason, and fails all
// requests during a backoff. Without it, autocert drops the reason for a failed challenge or renewal, waits out
// rate limits silently, and orders again every minute while clients connect.
type acmeTransport struct {
	next http.RoundTripper
	log  *slog.Logger

	mu            sync.Mutex
	busyResponses int
	rejection     error
	backoff       time.Duration
	pausedUntil   time.Time // on the monotonic clock
}

func (t *acmeTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if err := t.paused(); err != nil {
		if r.Body != nil {
			r.Body.Close()
		}
		return nil, err
	}
	response, err := t.next.RoundTrip(r)
	if err != nil {
		t.log.Warn("could not reach the ACME authority", "error", err)
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxACMEResponse))
	if err != nil {
		return nil, err
	}
	t.observe(r.Method, outbound.Response{Status: response.StatusCode, Header: response.Header, Body: body})
	if err := t.paused(); err != nil {
		return nil, err
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	return response, nil
}

// paused returns the last rejection while its pause lasts.
func (t *acmeTransport) paused() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Now().Before(t.pausedUntil) {
		return t.rejection
	}
	return nil
}

// observe starts a pause if the response is a rejection.
func (t *acmeTransport) observe(method string, response outbound.Response) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	reason, issued := parseACMEResponse(response.Status, response.Body)
	retryAfter := response.RetryAfter(now)
	busy := response.Status == http.StatusTooManyRequests || response.Status >= http.StatusInternalServerError
	switch {
	case issued:
		t.backoff = 0
		t.busyResponses = 0
	case reason == "":
		if method == http.MethodPost { // a HEAD for a nonce between two retries does not end the series
			t.busyResponses = 0
		}
	case now.Before(t.pausedUntil): // another request was in flight, and has started the pause
	case busy && retryAfter <= maxBusyWait && t.busyResponses < maxBusyResponses:
		t.busyResponses++
		t.log.Warn("the ACME authority is busy; trying again", "reason", reason)
	default:
		t.busyResponses = 0
		t.backoff = min(max(2*t.backoff, minACMEPause), maxACMEPause)
		pause := max(t.backoff, retryAfter)
		t.pausedUntil = now.Add(pause)
		t.rejection = fmt.Errorf("the authority has refused: %s", reason)
		t.log.Error("the ACME authority refused, and is not asked again during the pause", "reason", reason, "pause", pause.String())
	}
}
