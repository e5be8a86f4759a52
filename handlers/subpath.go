package handlers

import (
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
)

// serveUnderBase serves an installation whose public URL has a path. A proxy may keep or strip that path, and health probes
// bypass the proxy, so every route works with and without it.
func (h *Handler) serveUnderBase(base string, w http.ResponseWriter, r *http.Request) {
	if inner, found := httpx.WithoutPrefix(r, base); found && (h.routed(inner) || !h.routed(r)) {
		r = inner
	}
	handler, _ := h.mux.Handler(r)
	if _, ours := handler.(http.HandlerFunc); !ours { // the mux is about to redirect to the cleaned path
		w = redirectUnder{ResponseWriter: w, base: base}
	}
	h.mux.ServeHTTP(w, r)
}

// routed reports whether a request matches a route other than the catch-all. It disambiguates a base path such as /portal
// from the route of the same name.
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
