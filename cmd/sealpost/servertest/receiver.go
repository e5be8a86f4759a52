package servertest

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// Request is what a Receiver got.
type Request struct {
	Path string
	// Target is the path and query as they were sent, and Proto the protocol, such as HTTP/2.0.
	Target, Proto string
	Header        http.Header
	Body          []byte
	At            time.Time
}

// Text returns the value at a gjson path in the body.
func (r Request) Text(path string) string { return gjson.GetBytes(r.Body, path).String() }

// Answer is a Receiver's handler. ctx ends when the sender disconnects or the test is over.
type Answer func(ctx context.Context, w http.ResponseWriter, r Request)

// Status answers with a status and nothing else.
func Status(status int) Answer {
	return func(_ context.Context, w http.ResponseWriter, _ Request) { w.WriteHeader(status) }
}

// Hang answers 200 once release is closed. With nil it never answers.
func Hang(release <-chan struct{}) Answer {
	return func(ctx context.Context, _ http.ResponseWriter, _ Request) {
		select {
		case <-release:
		case <-ctx.Done():
		}
	}
}

// Receiver is an HTTP server on loopback that records its requests.
type Receiver struct {
	*httptest.Server

	t          testing.TB
	mu         sync.Mutex
	answer     Answer
	requests   []Request
	open, peak int
}

// NewReceiver starts a receiver that answers 200.
func NewReceiver(t testing.TB) *Receiver {
	r := NewUnstartedReceiver(t)
	r.Start()
	return r
}

// NewHTTP2Receiver starts a receiver with TLS and HTTP/2, and returns the field of a webhook that trusts it.
func NewHTTP2Receiver(t testing.TB) (_ *Receiver, trust string) {
	root, r := certtest.Root(), NewUnstartedReceiver(t)
	r.TLS, r.EnableHTTP2 = root.Valid("127.0.0.1").Server(), true
	r.StartTLS()
	return r, fmt.Sprintf(`"ca_cert":%q`, root.PEM)
}

// NewUnstartedReceiver is for a test that sets up TLS.
func NewUnstartedReceiver(t testing.TB) *Receiver {
	r := &Receiver{t: t, answer: Status(http.StatusOK)}
	r.Server = httptest.NewUnstartedServer(http.HandlerFunc(r.serve))
	r.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	t.Cleanup(r.Close)
	return r
}

func (r *Receiver) serve(w http.ResponseWriter, in *http.Request) {
	body, err := io.ReadAll(in.Body)
	if err != nil {
		return
	}
	request := Request{Path: in.URL.Path, Target: in.RequestURI, Proto: in.Proto, Header: in.Header, Body: body, At: time.Now()}
	r.mu.Lock()
	r.requests, r.open = append(r.requests, request), r.open+1
	r.peak = max(r.peak, r.open)
	answer := r.answer
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.open--
	}()
	ctx, cancel := context.WithCancel(in.Context())
	defer cancel()
	defer context.AfterFunc(r.t.Context(), cancel)()
	answer(ctx, w, request)
}

// Answer changes how the receiver answers from now on.
func (r *Receiver) Answer(answer Answer) *Receiver {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
	return r
}

// Requests returns what has arrived, in order.
func (r *Receiver) Requests() []Request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clip(r.requests)
}

// Peak is the most requests that were open at once.
func (r *Receiver) Peak() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peak
}

// Await waits for at least n requests.
func (r *Receiver) Await(n int) []Request {
	r.t.Helper()
	Eventually(r.t, fmt.Sprintf("request %d", n), func() bool { return len(r.Requests()) >= n })
	return r.Requests()
}

// Exactly waits for n requests and checks that no more follow.
func (r *Receiver) Exactly(n int) []Request {
	r.t.Helper()
	r.Await(n)
	Settle()
	got := r.Requests()
	if len(got) != n {
		r.t.Fatalf("the receiver got %d requests, want %d", len(got), n)
	}
	return got
}
