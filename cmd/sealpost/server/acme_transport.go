package server

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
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

// acmeProblem is an error response of an ACME server (RFC 8555, section 6.7).
type acmeProblem struct {
	Type        string        `json:"type"`
	Detail      string        `json:"detail"`
	Subproblems []acmeProblem `json:"subproblems"`
}

func (p acmeProblem) kind() string { return p.Type[strings.LastIndex(p.Type, ":")+1:] }

// reason is empty for the zero value.
func (p acmeProblem) reason() string {
	text := strings.Trim(p.kind()+": "+p.Detail, ": ")
	for _, sub := range p.Subproblems {
		text += "; " + sub.reason()
	}
	return text
}

// challengeReason adds advice to the errors that mean that the challenge did not reach this server.
func (p acmeProblem) challengeReason() string {
	if slices.Contains([]string{"connection", "tls", "unauthorized"}, p.kind()) {
		return p.reason() + " (check that the name's port 443 leads to this server)"
	}
	return p.reason()
}

// acmeObject is an order, an authorization or a challenge.
type acmeObject struct {
	Type        string       `json:"type"`
	Status      string       `json:"status"`
	Error       acmeProblem  `json:"error"`
	Challenges  []acmeObject `json:"challenges"`
	Certificate string       `json:"certificate"`
}

// rejection returns why the order has failed, or "" while it can still succeed.
func (o acmeObject) rejection() string {
	reason := o.Error.challengeReason()
	var offered []string
	for _, challenge := range o.Challenges {
		offered = append(offered, challenge.Type)
		reason = cmp.Or(reason, challenge.Error.challengeReason())
	}
	switch {
	case o.Status == "invalid":
		return cmp.Or(reason, "it gave no reason")
	case o.Status != "pending":
		return ""
	case len(offered) > 0 && !slices.Contains(offered, "tls-alpn-01"):
		return "it offers the challenges " + strings.Join(offered, ", ") + ", and Sealpost needs tls-alpn-01"
	}
	return o.Error.challengeReason() // step-ca leaves a challenge pending when it has failed
}

// parseACMEResponse returns the reason if the response is a rejection, and whether a certificate was issued.
func parseACMEResponse(status int, body []byte) (rejection string, issued bool) {
	if status < http.StatusBadRequest {
		var object acmeObject
		_ = json.Unmarshal(body, &object) // the body may be a PEM certificate
		return object.rejection(), object.Certificate != ""
	}
	var problem acmeProblem
	_ = json.Unmarshal(body, &problem) // the body may be a proxy's HTML page
	// autocert handles these two itself: it fetches a new nonce, or uses the existing account.
	if strings.EqualFold(problem.kind(), "badNonce") || status == http.StatusConflict {
		return "", false
	}
	return cmp.Or(problem.reason(), fmt.Sprintf("HTTP %d %s", status, http.StatusText(status))), false
}
