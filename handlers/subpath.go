package handlers

import (
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
)

// serveUnder serves an installation whose public URL has a path. A proxy may pass that path on or
// take it off, and probes come straight to the listener, so every route answers with and without it.
func (h *Handler) serveUnder(base string, w http.ResponseWriter, r *http.Request) {
	if inner, found := httpx.WithoutPrefix(r, base); found && (h.routed(inner) || !h.routed(r)) {
		r = inner
	}
	handler, _ := h.mux.Handler(r)
	if _, ours := handler.(http.HandlerFunc); !ours { // the mux redirects, to a tidier form of the path
		w = redirectUnder{ResponseWriter: w, base: base}
	}
	h.mux.ServeHTTP(w, r)
}

// routed reports whether a request has a route of its own. That tells a base such as /portal from the
// route of the same name.
func (h *Handler) routed(r *http.Request) bool {
	_, pattern := h.mux.Handler(r)
	return pattern != "/"
}

type redirectUnder struct {
	http.ResponseWriter
	base string
}

func (w redirectUnder) WriteHeader(status int) {
	if to := w.Header().Get("Location"); strings.HasPrefix(to, "/") {
		w.Header().Set("Location", w.base+to)
	}
	w.ResponseWriter.WriteHeader(status)
}
