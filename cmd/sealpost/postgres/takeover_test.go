package postgres_test

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// startQuickNode starts a node that takes half the time to find another silent.
func startQuickNode(t *testing.T, storage server.Storage) *Process {
	t.Helper()
	return WithShortTimeouts(ServeCommand(storage)).Start(t).Listening()
}

// wantNumbers checks the data.n of the requests that have arrived whole.
func wantNumbers(t *testing.T, receiver *Receiver, want ...string) {
	t.Helper()
	var got []string
	for _, r := range receiver.Requests() {
		got = append(got, r.Text("data.n"))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the receiver got %v, want %v", got, want)
	}
}

// Patience is less than the minute after which River would rescue the jobs, and the leases would expire.
func TestWorkOfASilentNodeGoesOnElsewhere(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			storage := SharedStorage(t, NewPostgres(t))
			silent := startQuickNode(t, storage)
			work := StartWorkInFlight(t, silent)
			starting := WithShortTimeouts(ServeCommand(storage)).Start(t) // beside the next, because the requests hang for only 30 s
			others := []*Process{startQuickNode(t, storage), starting.Listening()}
			silent.Signal(signal)
			work.AwaitResent()
			others[0].API.In(InFlightAccount).Drain()
			Contains(t, others[0].Output()+others[1].Output(), "has taken over its jobs")
			Contains(t, others[0].API.Get("/metrics").Body+others[1].API.Get("/metrics").Body, "sealpost_jobs_taken_over_total")

			silent.Signal(syscall.SIGCONT)
			work.FirstAttempt.Exactly(2)
			work.Retry.Exactly(3)
			wantNumbers(t, work.Ordered, "1", "1", "2")
			if signal == syscall.SIGSTOP { // it is a full member again
				others[0].Stop()
				others[1].Stop()
				silent.API.In(InFlightAccount).Publish("ordered", `{"n":3}`)
				work.Ordered.Await(4)
			}
		})
	}
}

func TestFrozenNodeBlamesNoReceiver(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	storage, receiver := SharedStorage(t, NewPostgres(t)), NewReceiver(t).Answer(Hang(nil))
	frozen := Serve(t, storage)
	api := frozen.API.Account("acme")
	webhook := api.Webhook(receiver.URL, `"timeout_seconds":10`, `"retry_schedule":[]`)
	delivery := api.Delivery(api.Publish("a", "{}"))
	receiver.Await(1)
	frozen.Signal(syscall.SIGSTOP)
	receiver.Answer(Status(200))
	Serve(t, storage).API.In("acme").Drain()

	frozen.Signal(syscall.SIGCONT)
	Eventually(t, "its request to time out", func() bool {
		return strings.Contains(frozen.API.Get("/metrics").Body, "\nsealpost_requests_in_flight 0\n")
	})
	Settle()
	api.Get(delivery).Has("state", "succeeded", "attempts.#.status_code", "[200]")
	api.Get(webhook.Path).Has("last_error", "")
}

func TestSlowReceiverIsNotTakenForASilentNode(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	const longerThanSilence = 13 * time.Second / Speedup
	for name, outage := range map[string]bool{"with the database up": false, "after an outage that all nodes share": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storage := SharedStorage(t, NewPostgres(t))
			relay, through := RelayURL(t, storage.Database)
			storage.Database = through
			other := startQuickNode(t, storage)
			work := StartWorkInFlight(t, startQuickNode(t, storage))
			if outage {
				relay.Drop()
			}
			time.Sleep(longerThanSilence)
			if outage {
				relay.Heal()
				AwaitPublishing(t, other.API.In(InFlightAccount))
				time.Sleep(longerThanSilence / 2)
			}
			work.FirstAttempt.Exactly(1)
			work.Retry.Exactly(2)
			work.Ordered.Exactly(1)
		})
	}
}

// The slow node is connecting for the first event when it loses the database. It gets its connection once the other has sent both.
func TestSlowNodeDoesNotBreakTheOrder(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	for name, databaseReturns := range map[string]bool{"still cut off": false, "back with a new lease": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storage := SharedStorage(t, NewPostgres(t))
			receiver, trust := NewHTTP2Receiver(t)
			stuck, stuckURL := RelayURL(t, receiver.URL)
			front, url := RelayURL(t, stuckURL)
			stuck.Freeze()

			own := storage
			database, through := RelayURL(t, storage.Database)
			own.Database = through
			slow := startQuickNode(t, own)
			api, other := slow.API.Account("acme"), slow.API.Account("other")
			api.Webhook(url, trust, `"ordered":true`, `"timeout_seconds":30`)
			first := api.Delivery(api.Publish("a", `{"n":1}`))
			api.Publish("a", `{"n":2}`)
			Eventually(t, "the slow node to connect", func() bool { return stuck.Accepted() == 1 })
			front.Retarget(strings.TrimPrefix(receiver.URL, "https://"))

			healthy := startQuickNode(t, storage)
			database.Freeze()
			healthy.API.In("acme").Drain()
			if databaseReturns {
				database.Heal()
				AwaitPublishing(t, other)
				Settle()
			}
			inFlight := func() bool {
				return strings.Contains(slow.API.Get("/metrics").Body, "\nsealpost_requests_in_flight 1\n")
			}
			if databaseReturns && !inFlight() {
				t.Fatal("the slow node has given up too early for this test")
			}
			stuck.Heal()
			Settle()
			database.Heal()
			AwaitPublishing(t, other)
			Eventually(t, "the slow node's request to end", func() bool { return !inFlight() })
			wantNumbers(t, receiver, "1", "2")
			api.Get(first).Has("state", "succeeded", "attempts.#", "1")
		})
	}
}

func TestQueuePageListsTheNodes(t *testing.T) {
	t.Parallel()
	first := Start(t)
	admin := first.User("admin@example.com", models.RoleAdmin)
	rows := func() int { return strings.Count(admin.Get("/admin/queue").Body, "<td>test</td>") }
	admin.Get("/admin/queue").Want(200, "Last sign of life", "Served this page")
	// A stop gives up leaving the list if the database is slow, so there may be several tries.
	forgetOthers := func() {
		if OnPostgres() {
			Exec(t, first.Config.Database, "DELETE FROM nodes")
			Eventually(t, "its next heartbeat", func() bool { return first.Count("SELECT count(*) FROM nodes") == 1 })
		}
	}
	Eventually(t, "a restart to leave one node", func() bool {
		forgetOthers()
		first.Restart(func() {})
		return rows() == 1
	})
	if !OnPostgres() {
		return
	}
	Eventually(t, "a node that stops to leave the list", func() bool {
		forgetOthers()
		second := Start(t, func(c *server.Config) { c.Storage = first.Config.Storage })
		if admin.Get("/admin/queue").Lacks("Not responding"); rows() != 2 {
			t.Errorf("%d of 2 nodes are listed", rows())
		}
		Must(t, second.Stop(t.Context()))
		return rows() == 1
	})
	Exec(t, first.Config.Database, "INSERT INTO nodes SELECT 'x', '<b>gone', 'test', 1, started_at, seen_at - 60000000 FROM nodes")
	admin.Get("/admin/queue").Want(200, "&lt;b&gt;gone", "Not responding")

	Slow(t)
	first.Clock.Advance(time.Hour)
	Eventually(t, "the dead node to leave the list", func() bool { return first.Count("SELECT count(*) FROM nodes WHERE id = 'x'") == 0 })
}
