package handlers

import (
	"bytes"
	"maps"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
)

// defaultTimeout is long enough for a test delivery, and shorter than the server's write timeout of a minute.
const defaultTimeout = 50 * time.Second

// serveWithDeadline runs next under the request deadline. A handler normally notices the deadline at its next query, and
// responds 503 itself. If it has written nothing after a further tenth of the timeout, a timer writes the 503 instead.
// Unlike http.TimeoutHandler, this needs no goroutine and no buffer, so responses can be streamed.
func (h *Handler) serveWithDeadline(w http.ResponseWriter, r *http.Request, next http.HandlerFunc) {
	ctx, cancel := httpx.WithDeadline(r.Context(), h.config.Timeout)
	defer cancel()
	guarded := &guardedWriter{inner: w, header: http.Header{}}
	timer := time.AfterFunc(h.config.Timeout+h.config.Timeout/10, func() {
		guarded.takeOver(func() { h.writeTimeout(w, r) })
	})
	defer timer.Stop()
	defer guarded.begin() // the timer must not write once this has returned
	next(guarded, r.WithContext(ctx))
}

// writeTimeout writes and flushes a complete response. Without Content-Length, the client would wait until the handler
// returns.
func (h *Handler) writeTimeout(w http.ResponseWriter, r *http.Request) {
	_, route := h.mux.Handler(r)
	h.config.Log.Error("a request is stuck past its deadline", "route", route)
	response := bufferedWriter{ResponseWriter: w}
	h.writeError(&response, r, httpx.ErrDeadline(r))
	w.Header().Set("Content-Length", strconv.Itoa(response.body.Len()))
	w.Header().Set("Connection", "close")
	w.WriteHeader(response.status)
	_, _ = response.body.WriteTo(w) // fails only when the client has gone
	_ = http.NewResponseController(w).Flush()
}

type bufferedWriter struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (w *bufferedWriter) WriteHeader(status int)      { w.status = status }
func (w *bufferedWriter) Write(p []byte) (int, error) { return w.body.Write(p) }

// guardedWriter lets only one side write the response: the handler or takeOver, whichever is first.
type guardedWriter struct {
	inner http.ResponseWriter
	// header collects the handler's headers until its first write.
	header    http.Header
	once      sync.Once
	takenOver bool
}

func (w *guardedWriter) takeOver(respond func()) {
	w.once.Do(func() {
		w.takenOver = true
		respond()
	})
}

// begin reports whether the handler may write.
func (w *guardedWriter) begin() bool {
	w.once.Do(func() { maps.Copy(w.inner.Header(), w.header) })
	return !w.takenOver
}

func (w *guardedWriter) Header() http.Header { return w.header }

func (w *guardedWriter) WriteHeader(status int) {
	if w.begin() {
		w.inner.WriteHeader(status)
	}
}

func (w *guardedWriter) Write(p []byte) (int, error) {
	if !w.begin() {
		return len(p), nil // an error would make huma panic
	}
	return w.inner.Write(p)
}

// FlushError is for http.ResponseController.
func (w *guardedWriter) FlushError() error {
	if !w.begin() {
		return http.ErrHandlerTimeout
	}
	return http.NewResponseController(w.inner).Flush()
}

// Unwrap is for http.ResponseController's deadlines.
func (w *guardedWriter) Unwrap() http.ResponseWriter { return w.inner }
