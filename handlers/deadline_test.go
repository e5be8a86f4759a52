package handlers_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/uptrace/bun"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/handlers"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/models"
)

// timedHandler is a second handler on a server's database, with its own timeout and without jobs.
type timedHandler struct {
	url string
	log Buffer
	// running counts its requests.
	running atomic.Int32
}

func newTimedHandler(t *testing.T, s *Server, timeout time.Duration, hooks ...queryHook) *timedHandler {
	f := &timedHandler{}
	log := slog.New(slog.NewTextHandler(&f.log, nil))
	opened, err := s.Config.Open(t.Context(), models.Config{Clock: s.Clock, Log: log, PublicURL: s.URL, TransactionTimeout: timeout})
	Must(t, err)
	t.Cleanup(func() { _ = opened.Close() })
	for _, hook := range hooks {
		opened.DB.Read = opened.DB.Read.WithQueryHook(hook)
	}
	handler, err := handlers.New(handlers.Config{Store: opened.Store, Metrics: metrics.New(models.Failures), Log: log, Timeout: timeout})
	Must(t, err)
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.running.Add(1)
		defer f.running.Add(-1)
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(web.Close)
	f.url = web.URL
	return f
}

// awaitIdle waits until the handlers have returned, and the database has given up their query.
func (f *timedHandler) awaitIdle(t *testing.T, s *Server) {
	const active = `SELECT count(*) FROM pg_stat_activity
		WHERE datname = current_database() AND state = 'active' AND query LIKE '%event_aliases%' AND pid <> pg_backend_pid()`
	Eventually(t, "the work to stop", func() bool { return f.running.Load() == 0 && (!OnPostgres() || s.Count(active) == 0) })
}

// makeAliasesEndless puts a view in the place of a table that no job reads. A query for an event by its uid then never ends.
func makeAliasesEndless(t *testing.T, s *Server) {
	for _, statement := range []string{
		"DROP TABLE event_aliases",
		`CREATE VIEW event_aliases AS WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT 1 FROM n)
			SELECT i + 1000 AS account_id, CAST(i AS TEXT) AS alias, i AS event_id FROM n`,
	} {
		_, err := s.DB.Write.ExecContext(t.Context(), statement)
		Must(t, err)
	}
}

const endlessRead = "/deliveries?event_id=mine"

func TestAnEndlessReadEndsAtTheDeadline(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.API.Account("acme").Webhook("http://receiver.invalid", `"enabled":false`)
	makeAliasesEndless(t, s)
	f := newTimedHandler(t, s, 2*time.Second)
	api := NewAPI(t, f.url, AdminKey)
	if r := api.In("acme").Do("GET", endlessRead, "").Want(503, "took too long"); r.Header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	api.Do("GET", "/api/v1/app/acme/msg/mine", "").Want(503, `"code":"server_error"`, "took too long")
	f.awaitIdle(t, s)
	Contains(t, f.log.String(), "deadline", "GET /api/v1/accounts/{account}/deliveries")
	api.In("acme").Get("/deliveries")
}

func TestAnEndlessReadStopsWhenItsClientLeaves(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.API.Account("acme")
	makeAliasesEndless(t, s)
	var begun atomic.Bool
	f := newTimedHandler(t, s, time.Hour, queryHook{"event_aliases", func(context.Context) { begun.Store(true) }})

	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.url+"/api/v1/accounts/acme"+endlessRead, nil)
	Must(t, err)
	request.Header.Set("Authorization", "Bearer "+AdminKey)
	go func() {
		if answer, err := http.DefaultClient.Do(request); err == nil {
			_ = answer.Body.Close()
		}
	}()
	Eventually(t, "the query to begin", begun.Load)
	Settle()
	if f.running.Load() != 1 {
		t.Fatal("the read has ended by itself")
	}
	leave()
	f.awaitIdle(t, s)
	Lacks(t, f.log.String(), "ERROR")
}

// SQLite's driver watches a query's context only until the first row.
func TestAReadThatGoesOnAfterItsFirstRowIsStopped(t *testing.T) {
	t.Parallel()
	s := Start(t)
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	const oneRowAndNoEnd = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT 2 FROM n) SELECT i FROM n WHERE i = 1"
	ended := make(chan error, 1)
	go func() { ended <- s.DB.Read.NewRaw(oneRowAndNoEnd).Scan(ctx, new([]int)) }()
	Settle()
	leave()
	Eventually(t, "the read to stop", func() bool { return len(ended) > 0 })
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("it ended with %v", err)
	}
	s.API.Account("acme").Get("/events")
}

func TestAnEndlessWriteEndsAndFreesTheWriter(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.API.Account("acme")
	makeAliasesEndless(t, s)
	f := newTimedHandler(t, s, 3*time.Second)
	api := NewAPI(t, f.url, AdminKey).In("acme")
	api.Post("/events", `{"type":"a","data":{},"uid":"mine"}`).Want(503)
	f.awaitIdle(t, s)
	api.Publish("b", "{}")
	api.Get("/events").Has("data.#.type", `["b"]`)
}

// queryHook runs before each query that has a text.
type queryHook struct {
	text string
	run  func(context.Context)
}

func (h queryHook) BeforeQuery(ctx context.Context, event *bun.QueryEvent) context.Context {
	if strings.Contains(event.Query, h.text) {
		h.run(ctx)
	}
	return ctx
}

func (queryHook) AfterQuery(context.Context, *bun.QueryEvent) {}

// visitorAt returns a browser that is signed in as an admin, at another address of the same server.
func visitorAt(t *testing.T, s *Server, url string) API {
	return NewAPI(t, url, "").With("Cookie", s.User("admin@example.com", models.RoleAdmin).Cookies())
}

func TestAPageSaysThatItTookTooLong(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.API.Account("acme")
	f := newTimedHandler(t, s, 3*time.Second, queryHook{"slow.type", func(ctx context.Context) { <-ctx.Done() }})
	visitorAt(t, s, f.url).Do("GET", "/deliveries?type=slow.type", "").Want(503, "<main", "took too long")
}

func TestAStuckHandlerGetsATimeoutResponse(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.API.Account("acme")
	release := make(chan struct{})
	defer close(release)
	f := newTimedHandler(t, s, 2*time.Second, queryHook{"stuck.type", func(context.Context) { <-release }})
	NewAPI(t, f.url, AdminKey).In("acme").Do("GET", "/deliveries?type=stuck.type", "").Want(503, "took too long")
	if f.running.Load() != 1 {
		t.Error("the handler was not stuck")
	}
	Contains(t, f.log.String(), "stuck past its deadline", "GET /api/v1/accounts/{account}/deliveries")
}

func TestAnExportMayTakeLongerThanOneDeadline(t *testing.T) {
	Slow(t)
	t.Parallel()
	const timeout, steps = 3 * time.Second, 4
	s := Start(t)
	api := s.API.Account("acme")
	api.Webhook("http://receiver.invalid/größe", `"enabled":false`)
	api.PublishMany(steps * models.MaxPageSize)
	f := newTimedHandler(t, s, timeout, queryHook{"AS event_nonce", func(context.Context) { time.Sleep(timeout / (steps - 1)) }})
	file := visitorAt(t, s, f.url).Get("/deliveries.csv").Body
	if !strings.HasPrefix(file, "\ufeffdelivery_id,") {
		t.Error("without a byte order mark, Excel does not read UTF-8")
	}
	if got := strings.Count(file, "/größe,"); got != steps*models.MaxPageSize {
		t.Errorf("the export has %d rows", got)
	}
}
