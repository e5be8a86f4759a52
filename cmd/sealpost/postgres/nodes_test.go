// Package postgres_test checks what only PostgreSQL has: several nodes, failover, lost connections and unusual settings.
package postgres_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models/database"
)

// startThreeNodes starts them together on an empty database, so that they race to migrate it.
func startThreeNodes(t *testing.T, url string) (nodes []*Process, storage server.Storage) {
	t.Helper()
	storage = SharedStorage(t, url)
	for range 3 {
		nodes = append(nodes, ServeCommand(storage).Start(t))
	}
	for _, node := range nodes {
		node.Listening()
	}
	return nodes, storage
}

func TestNodesAgree(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	nodes, storage := startThreeNodes(t, NewPostgres(t))
	each := func(account string) (all []API) {
		nodes[0].API.Account(account)
		for _, node := range nodes {
			all = append(all, node.API.In(account))
		}
		return all
	}

	var calls atomic.Int32
	line := NewReceiver(t).Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		if calls.Add(1)%10 == 0 {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	ordered := each("ordered")
	ordered[0].Webhook(line.URL, `"ordered":true`, `"retry_schedule":[0]`)
	var want, got []string
	for n := range 60 {
		want = append(want, ordered[n%3].Publish("a", "{}"))
	}
	ordered[0].Drain()
	for _, r := range line.Requests() {
		got = append(got, r.Header.Get("webhook-id"))
	}
	if !slices.Equal(slices.Compact(got), want) || line.Peak() != 1 {
		t.Errorf("an ordered webhook got events out of order, or %d at once", line.Peak())
	}

	limited, paced := each("limited"), NewReceiver(t)
	limited[0].Webhook(paced.URL, `"rate_limit":10`)
	start := time.Now()
	for n := range 30 {
		limited[n%3].Publish("a", "{}")
	}
	if took := paced.Exactly(30)[29].At.Sub(start); took < 2700*time.Millisecond {
		t.Errorf("30 requests at 10 a second took %s", took)
	}

	failing := each("failing")
	webhook := failing[0].Webhook(NewReceiver(t).Answer(Status(500)).URL, `"retry_schedule":[]`, `"disable_after":9`)
	for n := range 9 {
		failing[n%3].Publish("a", "{}")
	}
	failing[2].Await(webhook.Path, "enabled", "false").Has("consecutive_failures", "9")

	for n := range 5 { // each node has just looked up what another then changes
		key := failing[0].Post("/keys", `{"name":"k"}`)
		failing[1].As(key.Text("key")).Get("/webhooks")
		failing[2].Do("DELETE", "/keys/"+key.Text("id"), "").Want(204)
		failing[1].As(key.Text("key")).Do("GET", "/webhooks", "").Want(401)

		name := "Name " + strconv.Itoa(n)
		failing[1].Get("")
		failing[2].Do("PUT", "", `{"name":"`+name+`"}`).Want(200)
		failing[1].Get("").Has("name", name)
	}

	RunOn(t, storage, "user", "add", "--email", "me@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	here := NewVisitor(t, nodes[0].URL).SignIn("me@example.com")
	there := here
	there.Base = nodes[1].URL // cookies do not tell ports apart
	there.Get("/overview")
	for n := range 10 {
		NewVisitor(t, nodes[n%3].URL).Post("/login", Form("email", "me@example.com", "password", "guess")).Want(401)
	}
	here.Post("/login", Form("email", "me@example.com", "password", Password)).Want(429)
}

func TestClusterSurvivesADeadNodeAndADatabaseRestart(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	postgres, receiver := StartCluster(t), NewReceiver(t).Answer(RandomDelay)
	nodes, _ := startThreeNodes(t, postgres.URL)
	var accounts []API
	for _, node := range nodes {
		accounts = append(accounts, BatchAndLaneAccounts(node, receiver)...)
	}
	defer func() {
		for _, node := range nodes {
			Lacks(t, node.Output(), "a request failed")
		}
	}()
	var load Traffic
	stop := load.Start(t, accounts...)
	load.AwaitMore(t, 600)
	stop()
	accounts[0].Drain()
	accounts[1].Drain()
	if repeats := load.AwaitArrival(t, receiver); repeats > 0 {
		t.Errorf("without a fault, %d events arrived twice", repeats)
	}

	// Holding the responses back makes sure that the node dies with work of its own.
	release := make(chan struct{})
	receiver.Answer(Hang(release))
	stop = load.Start(t, accounts...)
	Eventually(t, "the first node to be sending", func() bool {
		return nodes[0].API.Get("/metrics").Find(`\nsealpost_requests_in_flight (\d+)`) != "0"
	})
	nodes[0].Kill()
	died := time.Now()
	close(release)
	receiver.Answer(RandomDelay)
	load.AwaitMore(t, 200)

	postgres.Crash()
	nodes[1].API.Do("GET", "/readyz", "").Want(503)
	accounts[2].Post("/events", `{"type":"a","data":{}}`).Want(503)
	time.Sleep(3 * time.Second)
	postgres.Start()
	load.AwaitMore(t, 200)
	stop()

	Within(t, beforeRiverRescue, "the dead node's work", func() bool {
		return nodes[2].API.Get("/metrics").Find(`\nsealpost_deliveries_pending (\S+)`) == "0"
	})
	t.Logf("all was delivered %s after the node died: %d accepted, %d repeated", time.Since(died).Round(time.Second), load.Count(), load.AwaitArrival(t, receiver))
	nodes[1].Stop()
	nodes[2].Stop()
}

func TestPostgresOutage(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	postgres := StartCluster(t)
	CheckOutageRecovery(t, Serve(t, server.Storage{Data: t.TempDir(), Database: postgres.URL}), func() func() {
		postgres.Crash()
		return postgres.Start
	})
}

// Event types belong to no account, so the account locks do not serialize these requests.
func TestNodesMeetTheSameNewTypesAtOnce(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	const rounds, types = 10, 16
	nodes, _ := startThreeNodes(t, NewPostgres(t))
	var accounts []API
	for n, node := range nodes {
		accounts = append(accounts, node.API.Account(fmt.Sprint("account", n)))
	}
	for round := range rounds {
		var publishers sync.WaitGroup
		for _, i := range rand.Perm(types * len(nodes)) {
			publishers.Go(func() {
				r, err := accounts[i/types].Try("POST", "/events", fmt.Sprintf(`{"type":"new.r%d.t%d","data":{}}`, round, i%types))
				if err != nil || r.Status != http.StatusAccepted {
					t.Errorf("publish: %d %s %v", r.Status, r.Body, err)
				}
			})
		}
		publishers.Wait()
	}
	nodes[0].API.Get("/api/v1/event_types").Has(`data.#(name%"new.*")#|#`, fmt.Sprint(rounds*types))
}

func TestNodeServesAfterANewerOneAddsColumns(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	url := NewPostgres(t)
	storage := SharedStorage(t, url+"&pool_max_conns=4") // so that the crawls soon meet the same connections
	p := Serve(t, storage)
	RunProgramOn(t, Binary(t), storage, "user", "add", "--email", "admin@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	api := p.API.Account("acme")
	api.Webhook(NewReceiver(t).URL)
	api.Publish("a", "{}")
	api.Drain()
	admin, visitor := NewVisitor(t, p.URL).SignIn("admin@example.com"), NewVisitor(t, p.URL).Enter(api.Post("/portal_links", "").Text("url"))
	use := func() {
		for range 3 {
			admin.Crawl("/overview")
			visitor.Crawl("/deliveries")
			api.Get("/webhooks")
		}
	}
	use()
	for _, table := range database.Tables {
		Exec(t, url, "ALTER TABLE "+table+" ADD COLUMN from_a_later_release BIGINT NOT NULL DEFAULT 0")
	}
	use()
	CheckDelivery(t, p)
	Lacks(t, p.Output(), "level=ERROR")
}
