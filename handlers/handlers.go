// Package handlers assembles Sealpost's HTTP surface: the API, the vendors' APIs, Svix's, the console and
// the operator's probes.
package handlers

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/sealpost/sealpost/handlers/api"
	"github.com/sealpost/sealpost/handlers/compat"
	"github.com/sealpost/sealpost/handlers/console"
	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/handlers/svix"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

// Config is what the handlers need.
type Config struct {
	Store          *models.Store
	Metrics        *metrics.Metrics
	Log            *slog.Logger
	TrustedProxies []netip.Prefix
	Version        string
	// Deprecated: Retention has no effect.
	Retention time.Duration
	// SSO is nil without single sign-on.
	SSO *console.SSO
	// Timeout is how long a request may take, 50 seconds by default.
	Timeout time.Duration
	// Tracer is nil if no spans are exported.
	Tracer *tracing.Tracer
}

// Handler serves every route.
type Handler struct {
	config Config
	mux    *httpx.Mux
}

func New(config Config) (*Handler, error) {
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	h := &Handler{config: config, mux: &httpx.Mux{}}
	bodies := httpx.NewBodies()
	api.Register(h.mux, api.Config{
		Store:    config.Store,
		Bodies:   bodies,
		Metrics:  config.Metrics,
		Log:      config.Log,
		Version:  config.Version,
		BasePath: config.Store.BasePath(),
		Tracer:   config.Tracer,
	})
	compat.Register(h.mux, config.Store, bodies, config.Log)
	svix.Register(h.mux, svix.Config{Store: config.Store, Bodies: bodies, Metrics: config.Metrics, Log: config.Log, Tracer: config.Tracer})
	h.mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	h.mux.HandleFunc("GET /readyz", h.ready)
	h.mux.HandleFunc("GET /metrics", h.metrics)
	err := console.Register(h.mux, console.Config{Store: config.Store, Log: config.Log, TrustedProxies: config.TrustedProxies, SSO: config.SSO})
	return h, err
}

// Routes lists the patterns of every route.
func (h *Handler) Routes() []string { return h.mux.Patterns }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	if r.TLS != nil { // behind a proxy, the proxy sets it
		w.Header().Set("Strict-Transport-Security", "max-age=31536000")
	}
	// PostgreSQL fails on such text, so reject it here, for all parameters of all routes.
	query, err := url.QueryUnescape(r.URL.RawQuery)
	if err != nil || !httpx.IsText(r.URL.Path) || !httpx.IsText(query) {
		h.writeError(w, r, models.Errorf(models.Malformed, "the URL contains a NUL, a bad %% escape or invalid UTF-8"))
		return
	}
	h.serveWithDeadline(w, r, h.route)
}

// writeError writes an error that occurs outside any route, in the format of the API that the path belongs to.
func (h *Handler) writeError(w http.ResponseWriter, r *http.Request, err error) {
	write := api.WriteProblem
	if path, _ := httpx.CutPath(r.URL.Path, h.config.Store.BasePath()); svix.Serves(path) {
		write = svix.WriteError
	}
	write(w, r, h.config.Log, err)
}

func (h *Handler) route(w http.ResponseWriter, r *http.Request) {
	if base := h.config.Store.BasePath(); base != "" {
		h.serveUnderBase(base, w, r)
		return
	}
	h.mux.ServeHTTP(w, r)
}

func (h *Handler) ready(w http.ResponseWriter, r *http.Request) {
	if err := h.config.Store.Ready(r.Context()); err != nil {
		w.Header().Set("Retry-After", "5")
		http.Error(w, "the database cannot be written", http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ready\n")
}

func (h *Handler) metrics(w http.ResponseWriter, r *http.Request) {
	caller, err := h.monitor(w, r)
	if err != nil {
		api.WriteProblem(w, r, h.config.Log, err)
		return
	}
	h.config.Metrics.Serve(w, r, func(ctx context.Context) (metrics.Backlog, error) {
		q, err := h.config.Store.QueueHealth(ctx, caller)
		return metrics.Backlog{
			Pending:      q.Pending,
			Due:          q.Due,
			Paused:       q.Paused,
			AllPaused:    q.AllPaused,
			OldestDue:    q.OldestDue,
			OpenCircuits: q.OpenCircuits,
			Disabled:     q.Disabled,
			Stalled:      q.Stalled(),
			Outbox:       q.Outbox,
		}, err
	})
}

func (h *Handler) monitor(w http.ResponseWriter, r *http.Request) (models.Caller, error) {
	caller, err := httpx.AnyBearer(h.config.Store, w, r, "API")
	if err != nil {
		return caller, err
	}
	return caller, caller.Need(models.Monitor)
}
