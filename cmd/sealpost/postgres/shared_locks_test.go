package postgres_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
)

// Every event goes to all three nodes at once, under one idempotency key or one uid, while webhooks fail and are edited.
func TestRuleNodesThatShareAnAccountStoreAndSendEachEventOnce(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	seeded.Run(t, 3, func(t *testing.T, r *rand.Rand) {
		const publishers, each = 6, 20
		nodes, storage := startThreeNodes(t, NewPostgres(t))
		var calls atomic.Int32
		flaky := NewReceiver(t).Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
			if calls.Add(1)%7 == 0 {
				w.WriteHeader(http.StatusInternalServerError)
			}
		})
		// Only the last account has anything that makes a publish or a record need an exclusive lock.
		accounts, plain, ordered := []string{"plain", "mixed"}, NewReceiver(t), NewReceiver(t)
		for _, account := range accounts {
			nodes[0].API.Account(account).Webhook(plain.URL)
		}
		mixed := nodes[0].API.In("mixed")
		inOrder := mixed.Webhook(ordered.URL, `"ordered":true`)
		edited := mixed.Webhook(flaky.URL, `"retry_schedule":[0,0,0,0,0,0,0,0]`)

		var running sync.WaitGroup
		for p := range publishers {
			own := rand.New(rand.NewPCG(r.Uint64(), 0))
			running.Go(func() {
				for n := range each {
					publishToAll(t, nodes, accounts[p%2], fmt.Sprint("e", p, "-", n), own.IntN(2) == 0)
					if own.IntN(20) == 0 {
						_, _ = seeded.Pick(own, nodes...).API.In("mixed").Try("PATCH", edited.Path, fmt.Sprintf(`{"rate_limit":%d}`, 1000*own.IntN(2)))
					}
				}
			})
		}
		running.Wait()
		mixed.Drain()
		plain.Exactly(publishers * each)

		var arrived []string
		for _, request := range ordered.Exactly(publishers * each / 2) {
			arrived = append(arrived, request.Header.Get("webhook-id"))
		}
		var listed []string
		for _, id := range mixed.Get("/deliveries?limit=100&webhook_id=" + inOrder.ID).JSON("data.#.event_id").Array() {
			listed = append(listed, id.Str)
		}
		if slices.Reverse(listed); !slices.Equal(arrived, listed) || ordered.Peak() != 1 {
			t.Errorf("the ordered webhook got, with up to %d at once,\n%v\nand its log has\n%v", ordered.Peak(), arrived, listed)
		}

		attempts := len(plain.Requests()) + len(ordered.Requests()) + len(flaky.Requests())
		nodes[0].API.In("plain").Drain()
		if got := nodes[1].API.Get("/api/v1/usage").JSON("data.#.attempts").Array(); sum(got) != attempts {
			t.Errorf("the usage has %v attempts, and the receivers got %d", got, attempts)
		}
		db := NewSession(t, storage.Database)
		Eventually(t, "the charts to have every attempt", func() bool {
			return db.Count("SELECT coalesce(sum(succeeded + failed), 0) FROM webhook_stats") == attempts
		})
		for _, node := range nodes {
			node.Stop()
			Lacks(t, refusedWhileBusy.ReplaceAllString(node.Output(), ""), "level=ERROR")
		}
	})
}

// refusedWhileBusy matches the log lines about a write that has waited too long, and is then tried again.
var refusedWhileBusy = regexp.MustCompile(`.*(waited too long for a lock|due to lock timeout|not keeping up).*`)

func sum[T interface{ Int() int64 }](numbers []T) (total int) {
	for _, n := range numbers {
		total += int(n.Int())
	}
	return total
}

// publishToAll checks that one node stores the event. The others must answer with its id if name is a key, and with 409 if it is a uid.
func publishToAll(t *testing.T, nodes []*Process, account, name string, asKey bool) {
	answers := make([]Response, len(nodes))
	var running sync.WaitGroup
	for i, node := range nodes {
		api, body := node.API.In(account), `{"type":"a","data":{},"uid":"`+name+`"}`
		if asKey {
			api, body = api.With("Idempotency-Key", name), EmptyEvent
		}
		running.Go(func() {
			for range 5 { // a busy machine may refuse it
				if answers[i], _ = api.Try("POST", "/events", body); !strings.Contains(answers[i].Body, "nothing was stored") {
					return
				}
			}
		})
	}
	running.Wait()
	stored := 0
	for _, r := range answers {
		switch repeat := r.Header.Get("Idempotent-Replayed") != ""; {
		case r.Status == 202 && !repeat:
			stored++
		case asKey && r.Status == 202 && r.Text("id") == answers[0].Text("id"), !asKey && r.Status == 409:
		default:
			t.Errorf("%s: %d %s", name, r.Status, r.Body)
		}
	}
	if stored != 1 {
		t.Errorf("%s was stored %d times", name, stored)
	}
}

// A round trip for each repeat would outlast the transaction's timeout.
func TestRepeatsWithinATransactionNeedNoRoundTrips(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	relay, through := RelayURL(t, NewPostgres(t))
	p := Serve(t, SharedStorage(t, through))
	p.API.Account("acme").Webhook(NewReceiver(t).URL)
	relay.Delay(15 * time.Millisecond)
	const item = `{"account":"acme","idempotency_key":"k","type":"a","data":{}}`
	const conflict = `{"account":"acme","idempotency_key":"k","type":"b","data":{}}`
	r := p.API.Post("/api/v1/events/batch", `{"events":[`+strings.Repeat(item+",", 999)+conflict+`]}`).Want(202, "has other content")
	r.Has("results.998.id", r.Text("results.0.id"), "results.998.deliveries", "1")
	p.API.In("acme").Get("/events").Has("data.#", "1")
}

// waitsForLock reports whether a write that has just been sent is waiting. PostgreSQL shows that only for a second,
// which a busy machine may miss: after that the write is parked.
func waitsForLock(s Session, query string) func() bool {
	sent := time.Now()
	return func() bool { return s.Count(query) > 0 || time.Since(sent) > 1500*time.Millisecond }
}

// Otherwise a lane could send a delivery before one with a lower id has committed.
func TestOnlyEventsForAnOrderedWebhookWaitForAnotherNodesPublish(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	s, plain, ordered := Start(t), NewReceiver(t), NewReceiver(t).Answer(Hang(nil))
	api := s.API.Account("acme")
	api.Webhook(plain.URL, `"event_types":["plain"]`)
	api.Webhook(ordered.URL, `"event_types":["ordered"]`, `"ordered":true`)
	api.Publish("ordered", "{}") // its lane now has a job, so the next one changes nothing but its own rows
	ordered.Await(1)

	other := NewSession(t, s.Config.Database)
	other.Do("SELECT pg_advisory_lock_shared('commit_marks'::regclass::oid::int, id::int) FROM accounts")
	api.Await(api.Delivery(api.Publish("plain", "{}")), "state", "succeeded")
	status := make(chan int, 1)
	go func() {
		r, _ := api.Try("POST", "/events", `{"type":"ordered","data":{}}`)
		status <- r.Status
	}()
	waits := waitsForLock(other, BlockedSessionsQuery)
	Eventually(t, "the publish to wait or end", func() bool { return len(status) > 0 || waits() })
	if len(status) > 0 {
		t.Fatal("it did not wait")
	}
	other.Do("SELECT pg_advisory_unlock_all()")
	if got := <-status; got != 202 {
		t.Errorf("it got %d", got)
	}
}

func TestAttemptsCountWhileAnotherNodeWritesTheCharts(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	s := Start(t)
	api := s.API.Account("acme")
	api.Webhook(NewReceiver(t).URL)
	other := NewSession(t, s.Config.Database)
	other.Do("SELECT pg_advisory_lock('pending_stats'::regclass::oid::int, 0)")
	api.PublishMany(20)
	api.Drain()
	api.Get("/usage").Has("data.0.attempts", "20")
	latest := s.Count("SELECT max(id) FROM river_job")
	Eventually(t, "the job that merges to get past the lock", func() bool {
		return s.Count("SELECT count(*) FROM river_job WHERE kind = 'index' AND state = 'completed' AND id > ?", latest) > 0
	})
	if s.Count("SELECT count(*) FROM webhook_stats") != 0 {
		t.Error("the charts' table was written without its lock")
	}
	other.Do("SELECT pg_advisory_unlock_all()")
	Eventually(t, "the merge", func() bool { return s.Count("SELECT coalesce(sum(succeeded), 0) FROM webhook_stats") == 20 })
	api.Get("/usage").Has("data.0.attempts", "20")
}

func TestJobTableHasNoIndexThatOnlyGrows(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	storage := SharedStorage(t, NewPostgres(t))
	CheckDelivery(t, Serve(t, storage))
	const query = "SELECT count(*) FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am ON pg_am.oid = relam WHERE indrelid = 'river_job'::regclass AND amname = "
	if db := NewSession(t, storage.Database); db.Count(query+"'gin'") != 0 || db.Count(query+"'btree'") == 0 {
		t.Error("river_job has a GIN index, or no other")
	}
}
