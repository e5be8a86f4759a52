// Package servertest runs Sealpost for tests: a real server on a real database, with receivers on loopback.
//
// Tests use SQLite. TEST_POSTGRES_URL names a PostgreSQL server on which they may create databases,
// and with TEST_DATABASE=postgres every server uses one.
package servertest

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/password"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/jobs"
)

func init() {
	// Servers in other processes keep the real cost.
	password.UseMinimalCost()
}

// AdminKey is the admin key of every test server.
const AdminKey = "test-admin-key-0123456789abcdef"

// Patience is the timeout for something that must happen. It is generous, so that a busy machine fails no test.
const Patience = 45 * time.Second

// Server is a server inside the test's process, whose clock the test can move.
type Server struct {
	*server.Server
	// API is a client with the admin key.
	API    API
	Clock  *clock.Clock
	Log    *Buffer
	Config server.Config
	// MayHaveOrphans allows pending work without a job. Otherwise such work, or the server's repair of it, fails the test.
	MayHaveOrphans bool
	// OTel has the OTEL_ variables for the next start. Those of the process do not turn exporting on.
	OTel map[string]string

	t testing.TB
}

// collectLessOften trades memory for CPU time. GOGC would also reach the servers in other processes.
var collectLessOften = sync.OnceFunc(func() { debug.SetGCPercent(400) })

const anyPort = "127.0.0.1:0"

// Start runs a server that may reach loopback. Each option changes its settings.
func Start(t testing.TB, options ...func(*server.Config)) *Server {
	t.Helper()
	return StartWithOTel(t, nil, options...)
}

// StartWithOTel is Start with OpenTelemetry's variables.
func StartWithOTel(t testing.TB, variables map[string]string, options ...func(*server.Config)) *Server {
	t.Helper()
	collectLessOften()
	s := &Server{Clock: &clock.Clock{}, Log: &Buffer{}, Config: server.Defaults(), OTel: variables, t: t}
	s.Config.Storage, s.Config.Listen, s.Config.AdminKey = migratedStorage(t), anyPort, AdminKey
	s.Config.AllowNetwork = []string{"127.0.0.0/8"}
	for _, option := range options {
		option(&s.Config)
	}
	s.start()
	t.Cleanup(func() {
		s.checkForOrphans()
		// Do not wait for requests to receivers that hang.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if err := s.Stop(ctx); err != nil {
			t.Errorf("stop the server: %v", err)
		}
		s.API.http.CloseIdleConnections()
		s.Log.showIfFailed(t)
	})
	return s
}

func (s *Server) checkForOrphans() {
	if s.MayHaveOrphans {
		return
	}
	failOnOrphanRepair(s.t, s.Log.String())
	// The server checks only once a minute. An error is ignored, because some tests close or break the database.
	if orphans, err := s.Queue.Orphans(context.Background()); err == nil && !orphans.None() {
		s.t.Errorf("no job owns this work: %+v", orphans)
	}
}

func failOnOrphanRepair(t testing.TB, log string) {
	if strings.Contains(log, jobs.OrphansFound) {
		t.Errorf("the server %s", jobs.OrphansFound)
	}
}

func (s *Server) start() {
	s.t.Helper()
	traces, err := tracing.ConfigFromEnv(func(name string) string { return s.OTel[name] })
	Must(s.t, err)
	config := s.Config
	if config.Listen == anyPort { // reserved, or another test could be given it during a restart
		config.Listen = "127.0.0.1:" + strconv.Itoa(FreePort(s.t))
	}
	environment := server.Environment{Log: slog.New(slog.NewTextHandler(s.Log, nil)), Clock: s.Clock, Version: "test", Tracing: traces}
	var started *server.Server
	// While another test starts a program, that child has a copy of a listener which has just been closed.
	Eventually(s.t, config.Listen+" to be free", func() bool {
		started, err = server.Start(context.Background(), config, environment)
		return !errors.Is(err, syscall.EADDRINUSE)
	})
	if err != nil {
		s.t.Fatalf("start the server: %v", err)
	}
	s.Server, s.API = started, NewAPI(s.t, started.URL, AdminKey)
}

// Restart stops the server, runs meanwhile, and starts it again at the same address.
func (s *Server) Restart(meanwhile func()) {
	s.t.Helper()
	s.API.http.CloseIdleConnections()
	Must(s.t, s.Stop(context.Background()))
	meanwhile()
	s.Config.Listen = s.URL[len("http://"):]
	s.start()
}

// Count runs a query that returns one number.
func (s *Server) Count(query string, args ...any) (n int) {
	s.t.Helper()
	Must(s.t, s.DB.Read.NewRaw(query, args...).Scan(context.Background(), &n))
	return n
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until the condition holds.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Within(t, Patience, what, condition)
}

// Within is Eventually with another timeout.
func Within(t testing.TB, limit time.Duration, what string, condition func() bool) {
	t.Helper()
	for start := time.Now(); !condition(); time.Sleep(min(10*time.Millisecond+time.Since(start)/20, 250*time.Millisecond)) {
		if time.Since(start) > limit {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Settle sleeps for several polls of every queue. Call it before checking that something has not happened.
func Settle() { time.Sleep(700 * time.Millisecond) }

// Slow skips the test under -short, which "make test" passes. "make test-all" and CI run it.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip(`slow: "make test-all" runs it`)
	}
}

// Tool returns the path of a program. Without it the test is skipped, but in CI it fails.
func Tool(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is not installed", names[0])
	}
	t.Skipf("%s is not installed", names[0])
	return ""
}

// Buffer collects output from several goroutines.
type Buffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

func (b *Buffer) showIfFailed(t testing.TB) {
	if text := b.String(); t.Failed() {
		t.Logf("the end of the server's log:\n%s", text[max(0, len(text)-2000):])
	}
}
