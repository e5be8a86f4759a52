package postgres_test

import (
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// beforeRiverRescue is less than the 60 seconds after which River would end the same fault.
const beforeRiverRescue = 50 * time.Second

// serveThroughRelay serves from a database through a relay, with one account whose webhook is ordered.
func serveThroughRelay(t *testing.T, database string) (*Process, API, *Relay, *Receiver) {
	t.Helper()
	relay, through := RelayURL(t, database)
	p, receiver := Serve(t, server.Storage{Data: t.TempDir(), Database: through}), NewReceiver(t)
	api := p.API.Account("acme")
	api.Webhook(receiver.URL, `"ordered":true`)
	return p, api, relay, receiver
}

func TestSilentDatabaseConnections(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	p, api, relay, receiver := serveThroughRelay(t, NewPostgres(t))
	api.PublishMany(50) // fills the pool
	api.Drain()

	relay.Forget()
	AwaitPublishing(t, api)
	api.Drain()

	// A transaction that is lost with its connection still holds the account's lock on the server.
	// The key goes out along with that lock.
	relay.ForgetAfter("lost.transaction")
	api.With("Idempotency-Key", "lost.transaction").Post("/events", EmptyEvent).Want(503)
	AwaitPublishing(t, api)

	relay.Freeze()
	for range 2 {
		api.Post("/events", EmptyEvent).Want(503)
	}
	p.API.Do("GET", "/readyz", "").Want(503)
	relay.Heal()
	AwaitPublishing(t, api)
	api.Drain()
	receiver.Exactly(50 + 3)
	Contains(t, p.Output(), "cause=database")
}

func TestSilentDatabaseConnectionsOverTLS(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	p, api, relay, receiver := serveThroughRelay(t, StartTLSCluster(t).URL)
	api.PublishMany(50) // fills the pool
	api.Drain()

	relay.Forget()
	AwaitPublishing(t, api)
	api.Drain()
	receiver.Exactly(50 + 1)
	Contains(t, p.Output(), "went silent")
	p.Stop()
}

func TestSlowStatementIsNotTakenForSilence(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	database := NewPostgres(t)
	// The URL's first server is silent, as after its machine has died.
	dead, _ := RelayURL(t, database)
	dead.Freeze()
	p := serveWithShortTimeouts(t, strings.Replace(database, "@", "@"+dead.Addr+",", 1)+"&connect_timeout=2")
	checkRequestSurvivesLockWait(t, p, database, outlastWatchdog)
}

func serveWithShortTimeouts(t *testing.T, database string) *Process {
	t.Helper()
	return WithShortTimeouts(ServeCommand(server.Storage{Data: t.TempDir(), Database: database})).Start(t).Listening()
}

// outlastWatchdog sleeps until a server with short timeouts would have closed a silent connection.
func outlastWatchdog() { time.Sleep(8 * time.Second / Speedup) }

// checkRequestSurvivesLockWait keeps a request waiting for a lock while meanwhile runs. The request must succeed.
func checkRequestSurvivesLockWait(t *testing.T, p *Process, database string, meanwhile func()) {
	t.Helper()
	api := p.API.Account("acme")
	session := NewSession(t, database)
	session.Do("BEGIN; LOCK TABLE certificates")
	status := make(chan int, 1)
	go func() {
		defer close(status)
		status <- api.Do("GET", "/certificates", "").Status
	}()
	Eventually(t, "the request to wait", func() bool { return session.Count(BlockedSessionsQuery) > 0 })
	meanwhile()
	session.Do("COMMIT")
	if got := <-status; got != 200 {
		t.Errorf("the request got %d", got)
	}
	Lacks(t, p.Output(), "went silent")
}

// Logins that rotate usually take the role that owns the tables.
func TestLoginThatTakesAnotherRole(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	cluster := StartCluster(t)
	Exec(t, cluster.URL, `CREATE ROLE keeper; ALTER DATABASE postgres OWNER TO keeper;
		CREATE ROLE app LOGIN IN ROLE keeper; ALTER ROLE app SET role = keeper`)
	p := serveWithShortTimeouts(t, strings.Replace(cluster.URL, "postgres@", "app@", 1))
	checkRequestSurvivesLockWait(t, p, cluster.URL, outlastWatchdog)
}

func TestSlowStatementOutlastsRefusedConnects(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	for name, rejection := range map[string]string{
		"the server is full":   "CONNECTION LIMIT 0",
		"the login has lapsed": "NOLOGIN",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster, database := StartClusterWithAppRole(t)
			// The URL's second server is down, and that error must not hide the first one's.
			second := NewRelay(t, cluster.Addr())
			second.Drop()
			database = strings.Replace(database, cluster.Addr(), cluster.Addr()+","+second.Addr, 1)
			p := serveWithShortTimeouts(t, database)
			checkRequestSurvivesLockWait(t, p, cluster.URL, func() {
				Exec(t, cluster.URL, "ALTER ROLE app "+rejection)
				outlastWatchdog()
				Exec(t, cluster.URL, "ALTER ROLE app LOGIN CONNECTION LIMIT -1")
				Settle() // a failed connect is cached briefly
			})
		})
	}
}

func TestStopWhileAnotherNodeMigrates(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	storage := NewStorage(t)
	other, err := storage.Connect(t.Context())
	Must(t, err)
	defer other.Close()
	Must(t, other.Exclusively(t.Context(), func() error {
		p := ServeCommand(storage).Start(t)
		p.Await("waiting for another Sealpost process")
		p.Stop()
		return nil
	}))
}

func TestCommitWhoseResponseIsLost(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	_, api, relay, _ := serveThroughRelay(t, NewPostgres(t))
	api = api.Account("quiet")
	api.Publish("a", `{}`) // the first of its type is not all sent at once
	// If some maintenance shares the transaction, the event goes out before the commit, and is rightly rejected.
	for stored, refused := 0, 0; stored < 3; {
		relay.ForgetAfter("goes.with.the.commit")
		r := api.Post("/events", `{"type":"a","data":{"mark":"goes.with.the.commit"}}`)
		if !relay.Sprung() {
			t.Fatalf("nothing was cut off: %s", r.Body)
		}
		if r.Status == 503 && refused < 3 {
			t.Log("refused")
			refused++
			continue
		}
		r.Want(202)
		stored++
	}
	api.Get("/events").Has("data.#", "4")
}

func TestJobWhoseFetchIsLost(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	database := NewPostgres(t)
	_, api, _, receiver := serveThroughRelay(t, database)
	api.Do("PATCH", "/webhooks/"+api.Get("/webhooks").Text("data.0.id"), `{"retry_schedule":[3600]}`).Want(200)
	receiver.Answer(Status(500))
	path := api.Delivery(api.Publish("a", "{}"))
	api.Await(path, "attempts.#", "1")
	Settle()
	receiver.Answer(Status(200))

	// This is what such a fetch leaves behind: the lane's job is running on this node, which has not got it.
	Exec(t, database, `UPDATE river_job SET state = 'running', attempt = 1, scheduled_at = now(), attempted_at = now(),
		attempted_by = (SELECT attempted_by FROM river_job WHERE kind = 'lane' AND attempted_by IS NOT NULL LIMIT 1)
		WHERE kind = 'lane' AND state = 'available'; UPDATE deliveries SET due_at = 1`)
	Within(t, beforeRiverRescue, "the job to be put back", func() bool { return api.Get(path).Text("state") == "succeeded" })
}
