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

// defaultTimeout leaves room for a test ping, and for the answer within the server's write timeout of a minute.
const defaultTimeout = 50 * time.Second

// serveInTime gives a request its deadline. A handler notices that at its next query, and answers 503
// itself. One that has not begun to answer a tenth of the time later is stuck, and is answered for.
// Unlike http.TimeoutHandler, this needs no goroutine and no buffer, so answers can be streamed.
func (h *Handler) serveInTime(w http.ResponseWriter, r *http.Request, next http.HandlerFunc) {
	ctx, cancel := httpx.WithDeadline(r.Context(), h.config.Timeout)
	defer cancel()
	guarded := &guardedWriter{inner: w, header: http.Header{}}
	timer := time.AfterFunc(h.config.Timeout+h.config.Timeout/10, func() {
		guarded.takeOver(func() { h.answerStuck(w, r) })
	})
	defer timer.Stop()
	defer guarded.begin() // the timer must not write once this has returned
	next(guarded, r.WithContext(ctx))
}

// answerStuck sends a whole answer at once, because the server would end it only when the handler returns.
func (h *Handler) answerStuck(w http.ResponseWriter, r *http.Request) {
	_, route := h.mux.Handler(r)
	h.config.Log.Error("a request is stuck past its deadline", "route", route)
	answer := bufferedWriter{ResponseWriter: w}
	h.refuse(&answer, r, httpx.ErrDeadline(r))
	w.Header().Set("Content-Length", strconv.Itoa(answer.body.Len()))
	w.Header().Set("Connection", "close")
	w.WriteHeader(answer.status)
	_, _ = answer.body.WriteTo(w) // fails only when the client has gone
	_ = http.NewResponseController(w).Flush()
}

type bufferedWriter struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (w *bufferedWriter) WriteHeader(status int)      { w.status = status }
func (w *bufferedWriter) Write(p []byte) (int, error) { return w.body.Write(p) }

// guardedWriter gives the answer to whichever begins it first: the handler, or takeOver.
type guardedWriter struct {
	inner http.ResponseWriter
	// header is the handler's own until it begins.
	header    http.Header
	once      sync.Once
	takenOver bool
}

func (w *guardedWriter) takeOver(answer func()) {
	w.once.Do(func() {
		w.takenOver = true
		answer()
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
