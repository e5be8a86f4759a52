// Package faults_test checks that no event is lost or held up when the server is killed, its disk is full or it is overloaded.
package faults_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/clock"
)

// clockFile names a file with how far the clock is ahead. With it set, the test binary runs as "sealpost serve".
const clockFile = "TEST_CLOCK_FILE"

func TestMain(m *testing.M) {
	path := os.Getenv(clockFile)
	if path == "" {
		os.Exit(m.Run())
	}
	if err := serve(followClockFile(path)); err != nil {
		log.Fatal(err)
	}
}

// serve starts and stops a server as the serve command does, but on a clock that the test controls.
func serve(clock *clock.Clock) error {
	var cli struct {
		Serve server.Config `cmd:""`
	}
	kong.Parse(&cli)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	s, err := server.Start(ctx, cli.Serve, server.Environment{Log: logger, Clock: clock, Version: "test"})
	if err != nil {
		return err
	}
	fmt.Println("Sealpost is listening on", s.URL)
	<-ctx.Done()
	drain, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	return s.Stop(drain)
}

func followClockFile(path string) *clock.Clock {
	serverClock := &clock.Clock{}
	var ahead time.Duration
	follow := func() {
		text, _ := os.ReadFile(path)
		if wanted, err := time.ParseDuration(string(text)); err == nil { // or it is being written
			serverClock.Advance(wanted - ahead)
			ahead = wanted
		}
	}
	follow()
	go func() {
		for range time.Tick(20 * time.Millisecond) {
			follow()
		}
	}()
	return serverClock
}

// withClock returns a command whose clock the test can set, as an operator would that of the machine.
func withClock(t *testing.T, command Command) (_ Command, setAhead func(time.Duration)) {
	t.Helper()
	self, err := os.Executable()
	Must(t, err)
	path := filepath.Join(t.TempDir(), "clock")
	command.Program, command.Env = self, append(command.Env, clockFile+"="+path)
	return command, func(ahead time.Duration) { Must(t, os.WriteFile(path, []byte(ahead.String()), 0o600)) }
}
