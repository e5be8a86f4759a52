package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/tracing"
)

// drainTimeout allows for the requests in progress and then the longest delivery.
const drainTimeout = 45 * time.Second

type serveCmd struct {
	server.Config `embed:""`

	LogFormat string     `default:"text" enum:"text,json" help:"text or json."`
	LogLevel  slog.Level `default:"info" help:"debug, info, warn or error. Each attempt is one line at info."`
}

func (c *serveCmd) logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

func (c *serveCmd) Run(ctx context.Context) error {
	keepHeapFloor()
	log := c.logger()
	traces, err := tracing.ConfigFromEnv(os.Getenv)
	if err != nil { // a cluster may set these variables for every program in it, and deliveries matter more than their traces
		log.Error("traces are not exported", "error", err)
	}
	_ = os.Unsetenv("OTEL_RESOURCE_ATTRIBUTES") // the SDK would read it again, and take a quote for part of a name
	s, err := server.Start(ctx, c.Config, server.Environment{Log: log, Clock: &clock.Clock{}, Version: currentVersion(), Tracing: traces})
	if err != nil && ctx.Err() != nil {
		log.Info("stopped before the start was complete", "at", err)
		return nil //nolint:nilerr // a supervisor would record an error as a crash
	}
	if err != nil {
		return err
	}
	link, needed, err := s.Store.SetupLink(context.WithoutCancel(ctx))
	if err != nil {
		return errors.Join(err, s.Stop(ctx))
	}
	if needed && c.NoPasswords {
		fmt.Printf("There is no admin yet. Sign in as a member of --oidc-admin-group, or add one with: sealpost user add\n\n")
	} else if needed {
		fmt.Printf("Create the first admin with this link. It works once, for 24 hours:\n\n  %s\n\n", link.URL)
	}
	fmt.Printf("Sealpost is listening on %s\n", s.URL)
	return runUntilStopped(ctx, s, log)
}

// runUntilStopped drains on the first signal and stops waiting on a second.
func runUntilStopped(ctx context.Context, s *server.Server, log *slog.Logger) (err error) {
	select {
	case <-ctx.Done():
	case err = <-s.Failed:
	}
	secondSignal, release := signal.NotifyContext(context.WithoutCancel(ctx), os.Interrupt, syscall.SIGTERM)
	defer release()
	limited, cancel := context.WithTimeout(secondSignal, drainTimeout)
	defer cancel()
	log.Info("stopping: waiting for the deliveries in flight")
	return errors.Join(err, s.Stop(limited))
}
