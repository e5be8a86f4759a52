// Package server wires the database, the jobs and the handlers into a running Sealpost.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/sealpost/sealpost/handlers"
	"github.com/sealpost/sealpost/handlers/relay"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/outbox"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/jobs"
	"github.com/sealpost/sealpost/models"
)

// maxConnections bounds the memory that idle and slow clients can take.
const maxConnections = 4096

// Environment is what a server gets from its process.
type Environment struct {
	Log     *slog.Logger
	Clock   *clock.Clock
	Version string
	// Tracing is nil to export no spans.
	Tracing *tracing.Config
}

// Server is a running Sealpost.
type Server struct {
	*Installation
	// URL is the address that the server listens on, which may differ from its public one.
	URL     string
	Handler *handlers.Handler
	// Failed gets an error if the listener breaks.
	Failed chan error

	cleanups []func(context.Context) error
}

func Start(ctx context.Context, config Config, env Environment) (*Server, error) {
	s := &Server{Failed: make(chan error, 1)}
	if err := s.start(ctx, config, env); err != nil {
		_ = s.Stop(ctx)
		return nil, err
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, config Config, env Environment) error {
	parsed, err := config.parse()
	if err != nil {
		return err
	}
	if kept := time.Duration(config.Retention); kept < 24*time.Hour {
		env.Log.Warn("--retention is under a day; m means minutes, so write six months as 180d", "kept", kept.String())
	}
	tracer, err := tracing.Start(ctx, env.Tracing, env.Version, env.Log)
	if err != nil {
		return err
	}
	s.cleanups = append(s.cleanups, tracer.Stop)
	var table *outbox.Table
	if strings.TrimSpace(config.Outbox) != "" {
		if table, err = outbox.Open(config.Outbox, cmp.Or(config.OutboxTable, outbox.DefaultTable)); err != nil {
			return err
		}
		s.cleanups = append(s.cleanups, func(context.Context) error { table.Close(); return nil })
	}
	if config.Database == "" {
		lock, err := config.Lock()
		if err != nil {
			return err
		}
		s.cleanups = append(s.cleanups, func(context.Context) error { return lock.Close() })
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", strings.TrimSpace(config.Listen))
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	s.cleanups = append(s.cleanups, func(context.Context) error { _ = listener.Close(); return nil }) // Shutdown may have closed it
	addr := listener.Addr().(*net.TCPAddr)
	s.URL = urlOf(addr, parsed.https.enabled())
	publicURL := cmp.Or(parsed.publicURL, parsed.https.publicURL(s.URL, addr))

	s.Installation, err = config.Open(ctx, models.Config{
		Clock: env.Clock, Log: env.Log, PublicURL: publicURL,
		MaxWebhooks: config.MaxWebhooks, AlertAccount: strings.TrimSpace(config.AlertAccount), Mail: parsed.mailer != nil,
		Serves: true, KeyRate: config.KeyRate, NoPasswords: config.NoPasswords, Outbox: table,
	})
	if err != nil {
		return err
	}
	s.cleanups = append(s.cleanups, func(context.Context) error { return s.Close() })
	if config.AdminKey != "" {
		if err := s.Store.ProvisionAdminKey(ctx, config.AdminKey); err != nil {
			return err
		}
	}

	if config.NoPasswords {
		if err := s.Store.EndPasswordSessions(ctx); err != nil {
			return err
		}
	}

	if key := strings.TrimSpace(config.AlertAccount); key != "" {
		if _, err := s.Store.Tenant(ctx, models.Operator("start-up"), key); models.Is(err, models.NotFound) {
			env.Log.Warn("the --alert-account does not exist; alerts are dropped until it does", "account", key)
		}
	}

	registry := metrics.New(models.Failures)
	registry.CountOwnFailures(s.Store.OwnFailures())
	s.Handler, err = handlers.New(handlers.Config{
		Store: s.Store, Metrics: registry, Log: env.Log, TrustedProxies: parsed.proxies, Version: env.Version, SSO: config.ssoConfig(publicURL),
		Tracer: tracer,
	})
	if err != nil {
		return err
	}
	runner, err := jobs.Start(ctx, jobs.Config{
		Store: s.Store, Queue: s.Queue, Client: outbound.New(parsed.outbound), Mailer: parsed.mailer, Metrics: registry, Log: env.Log, Version: env.Version,
		Retention: time.Duration(config.Retention), AuditRetention: time.Duration(config.AuditRetention),
		WebhookConcurrency: config.WebhookConcurrency, AccountConcurrency: config.AccountConcurrency, Tracer: tracer,
	})
	if err != nil {
		return err
	}
	s.cleanups = append(s.cleanups, runner.Stop)
	if table != nil {
		s.cleanups = append(s.cleanups, relay.Start(relay.Config{Table: table, Store: s.Store, Metrics: registry, Log: env.Log}).Stop)
	}
	s.serve(listener, parsed.https.config(s.Installation, env.Log), env.Log)
	return nil
}

func urlOf(addr *net.TCPAddr, secure bool) string {
	scheme := "http"
	if secure {
		scheme = "https"
	}
	if addr.IP.IsUnspecified() {
		return fmt.Sprintf("%s://localhost:%d", scheme, addr.Port)
	}
	return scheme + "://" + addr.String()
}

func (s *Server) serve(listener net.Listener, secure *tls.Config, log *slog.Logger) {
	web := &http.Server{
		Handler:           s.Handler,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       20 * time.Second,
		WriteTimeout:      time.Minute, // a test ping may take half of that
		IdleTimeout:       75 * time.Second,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          logging.ForWebServer(log),
	}
	listener = netutil.LimitListener(listener, maxConnections)
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	go func() { s.Failed <- web.Serve(listener) }()
	s.cleanups = append(s.cleanups, func(ctx context.Context) error {
		// Deliveries drain after this step, so a slow client must not use up the whole shutdown time.
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		if web.Shutdown(ctx) != nil {
			return web.Close()
		}
		return nil
	})
}

// Stop closes the listener, waits for the requests and deliveries in progress, and closes the database.
// It stops waiting when ctx ends.
func (s *Server) Stop(ctx context.Context) (err error) {
	for _, cleanup := range slices.Backward(s.cleanups) {
		err = errors.Join(err, cleanup(ctx))
	}
	s.cleanups = nil
	return err
}
