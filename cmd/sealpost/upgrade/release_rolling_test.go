package upgrade_test

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// These tests upgrade an installation on PostgreSQL, most of them while a node of the latest release keeps serving.

func TestReleaseNodeServesBesideANewOne(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	released, storage, line := Released(t, "sealpost"), SharedStorage(t, NewPostgres(t)), NewReceiver(t).Answer(RandomDelay)
	old := ServeWith(t, released, storage)
	RunProgramOn(t, released, storage, "user", "add", "--email", "admin@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	old.API.Account("ordered").Webhook(line.URL, `"ordered":true`, `"event_types":["a"]`)
	old.API.In("ordered").Post("/keys", `{"name":"k"}`).Want(201)
	old.API.In("ordered").Post("/reports", `{"kind":"certificate.requested","domains":["example.com"]}`).Want(202)
	pages := len(NewVisitor(t, old.URL).SignIn("admin@example.com").Crawl("/overview"))
	// The release prepares SELECT * for some pages, and such a statement fails once after a column is added. A restart drops them.
	old.Stop()
	old = ServeWith(t, released, storage)
	admin := NewVisitor(t, old.URL).SignIn("admin@example.com")

	receiver := NewReceiver(t)
	var load Traffic
	stop := load.Start(t, BatchAndLaneAccounts(old, receiver)...)
	load.AwaitMore(t, 50)
	now := Serve(t, storage)
	load.AwaitMore(t, 50)
	stop()
	if repeats := load.AwaitArrival(t, receiver); repeats > 0 {
		t.Errorf("%d events arrived twice", repeats)
	}
	if after := len(admin.Crawl("/overview")); after < pages {
		t.Errorf("the old node had %d pages and has %d", pages, after)
	}

	// The old node must wait for the lock that a new one takes. Only that keeps them from storing one key twice, or from starting a lane twice.
	holder := NewSession(t, storage.Database)
	holder.Do("BEGIN; SELECT pg_advisory_xact_lock('commit_marks'::regclass::oid::int, id::int) FROM accounts")
	var publishers sync.WaitGroup
	publishers.Go(func() { _, _ = old.API.In("ordered").Try("POST", "/events", `{"type":"b","data":{}}`) })
	Eventually(t, "the old node to wait", func() bool { return holder.Count(BlockedSessionsQuery) > 0 })
	holder.Do("COMMIT")
	const keys = 60
	for key := range keys {
		for _, node := range []*Process{old, now} {
			publishers.Go(func() {
				if r, err := node.API.In("ordered").With("Idempotency-Key", strconv.Itoa(key)).Try("POST", "/events", EmptyEvent); err != nil || r.Status != 202 {
					t.Errorf("publish: %d %s %v", r.Status, r.Body, err)
				}
			})
		}
		publishers.Wait()
	}
	if line.Exactly(keys); line.Peak() != 1 {
		t.Errorf("an ordered webhook got %d requests at once", line.Peak())
	}
	Lacks(t, old.Output()+now.Output(), "level=ERROR")
}

func TestReleaseNodeGrantsNewKeysNoMoreAndItsWorkIsCounted(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	storage := SharedStorage(t, NewPostgres(t))
	old := ServeWith(t, Released(t, "sealpost"), storage)
	before := old.API.Account("acme")
	before.Webhook(NewReceiver(t).URL)
	before.PublishMany(5)
	now := Serve(t, storage)
	api := now.API.In("acme")
	api.Do("PUT", "", `{"time_zone":"Asia/Tokyo","max_webhooks":7}`).Want(200)
	before.Do("PUT", "", `{"name":"Renamed"}`).Want(200)
	api.Get("").Has("name", "Renamed", "time_zone", "Asia/Tokyo", "max_webhooks", "7")

	reader := before.As(api.Post("/keys", `{"name":"r","role":"reader"}`).Want(201).Text("key"))
	reader.Do("GET", "/webhooks", "").Want(403)
	reader.Post("/keys", `{"name":"more"}`).Want(403)
	metrics := old.API.As(now.API.Post("/api/v1/keys", `{"name":"m","role":"metrics"}`).Want(201).Text("key"))
	for _, path := range []string{"/metrics", "/api/v1/event_types", "/api/v1/event-type"} {
		metrics.Do("GET", path, "").Want(401)
	}

	before.PublishMany(4)
	api.Drain()
	for _, column := range []string{"events", "deliveries", "attempts"} {
		var sum int64
		for _, day := range api.Get("/usage").JSON("data.#." + column).Array() {
			sum += day.Int()
		}
		if sum != 10 { // the reader key has raised an event too
			t.Errorf("the usage has %d %s", sum, column)
		}
	}
}

func TestReleaseNodeServesWhileAMigrationWaitsForADump(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	released, storage := Released(t, "sealpost"), SharedStorage(t, NewPostgres(t))
	old := ServeWith(t, released, storage)
	api := old.API.Account("acme")
	key := api.Post("/keys", `{"name":"k"}`).Text("key")
	dump := NewSession(t, storage.Database)
	dump.Do("BEGIN; LOCK TABLE tokens, users, api_keys, audit_entries, certificates, event_types IN ACCESS SHARE MODE") // as pg_dump does

	now := ServeCommand(storage).Start(t)
	Eventually(t, "the migration to wait", func() bool { return dump.Count(BlockedSessionsQuery) > 0 })
	for range 10 {
		NewVisitor(t, old.URL).Submit("/login", "email", fmt.Sprint(time.Now().UnixNano(), "@example.com"), "password", "guess").Want(401)
		NewVisitor(t, old.URL).Do("GET", "/password/none", "")
		api.As(key).Get("/webhooks")
		api.Publish("a", "{}")
	}
	now.Await("a migration is waiting for tables that are in use.*pid " + strconv.Itoa(dump.Count("SELECT pg_backend_pid()")))
	dump.Do("COMMIT")
	CheckDelivery(t, now.Listening())
}

func TestReleaseUpgradeGetsPastAutovacuum(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	released := Released(t, "sealpost")
	cluster, database := StartClusterWithAppRole(t)
	storage, admin := SharedStorage(t, database), NewSession(t, cluster.URL)
	ServeWith(t, released, storage).Stop()
	admin.Do("ALTER SYSTEM SET autovacuum_naptime = 1")
	admin.Do(`SELECT pg_reload_conf(); ALTER TABLE commit_marks SET (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1);
		INSERT INTO commit_marks SELECT n, 0, 0 FROM generate_series(1, 200000) AS n`)
	admin.Do("DELETE FROM commit_marks")
	Eventually(t, "a vacuum that takes minutes", func() bool {
		return admin.Count("SELECT count(*) FROM pg_stat_progress_vacuum WHERE relid = 'commit_marks'::regclass") > 0
	})
	CheckDelivery(t, Serve(t, storage))
}

func TestReleaseUpgradeOutlastsADeadlock(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	storage := SharedStorage(t, NewPostgres(t))
	ServeWith(t, Released(t, "sealpost"), storage).Stop()
	busy := NewSession(t, storage.Database)
	busy.Do("BEGIN; SELECT FROM api_keys")
	now := ServeCommand(storage).Start(t)
	Eventually(t, "the migration to wait", func() bool { return busy.Count(BlockedSessionsQuery) > 0 })
	busy.Do("SELECT FROM tokens; COMMIT") // which the migration has locked by now
	CheckDelivery(t, now.Listening())
}

func TestReleaseUpgradeGetsItsTablesWithoutALull(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	const pause, longPause = "; SELECT pg_sleep(0.01 + random() / 100); ", "; SELECT pg_sleep(0.08 + random() / 50)"
	for name, transactions := range map[string][]string{
		"each table is always in use":      {"SELECT FROM deliveries" + longPause, "SELECT FROM attempts" + longPause},
		"tables are used in another order": {"SELECT FROM deliveries" + pause + "SELECT FROM webhooks"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storage := SharedStorage(t, NewPostgres(t))
			ServeWith(t, Released(t, "sealpost"), storage).Stop()
			var sessions sync.WaitGroup
			var done atomic.Bool
			defer sessions.Wait()
			defer done.Store(true)
			for _, transaction := range slices.Repeat(transactions, 3) {
				session := NewSession(t, storage.Database)
				sessions.Go(func() {
					for !done.Load() {
						if _, err := session.Exec(t.Context(), transaction); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			CheckDelivery(t, Serve(t, storage))
		})
	}
}

func TestReleaseThatSharedJobTablesKeepsItsJobs(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	for _, c := range []struct{ shared, own string }{{"other", "hooks"}, {"hooks", "sealpost_jobs_hooks"}} {
		t.Run("in "+c.shared, func(t *testing.T) {
			t.Parallel()
			released, database, mailbox := Released(t, "sealpost"), NewPostgres(t), NewMailbox(t, 0)
			Exec(t, database, "CREATE SCHEMA hooks")
			other := NewOtherRiverUser(t, database, c.shared)
			storage := SharedStorage(t, database+"&search_path=hooks,other")
			toMail, receiver := NewRelay(t, mailbox.Addr), NewReceiver(t).Answer(Status(500))
			toMail.Drop()
			mail := []string{"--smtp", "smtp://" + toMail.Addr, "--mail-from", "sealpost@example.com"}
			old := ServeWith(t, released, storage, mail...)
			RunProgramOn(t, released, storage, "user", "add", "--email", "me@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
			NewVisitor(t, old.URL).Submit("/forgot", "email", "me@example.com").Want(200)
			api := old.API.Account("acme")
			api.Webhook(receiver.URL, `"retry_schedule":[4,4,4]`)
			api.Webhook(receiver.URL, `"retry_schedule":[4,4,4]`, `"ordered":true`)
			api.Publish("a", "{}")
			receiver.Await(2)
			old.Signal(syscall.SIGTERM)
			old.Wait()
			other.AddJobs()
			other.Do("UPDATE " + c.shared + ".river_job SET scheduled_at = now() WHERE kind = 'mail'")

			toMail.Heal()
			receiver.Answer(Status(200))
			now := Serve(t, storage, mail...)
			Contains(t, now.Output(), "has moved its jobs to tables of its own")
			now.API.In("acme").Await("/deliveries", "data.#.state", `["succeeded","succeeded"]`)
			mailbox.Exactly(1)
			other.CheckUntouched(t, c.own)
			now.Stop()
			CheckDelivery(t, Serve(t, storage))
			other.CheckUntouched(t, c.own)
		})
	}
}
