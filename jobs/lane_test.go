package jobs_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func eventNumbers(requests []Request) (got []string) {
	for _, r := range requests {
		got = append(got, r.Text("data.n"))
	}
	return got
}

func TestOrderedWaitsForAFailingHead(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.Answer(failFirst(3)).URL, `"ordered":true`, `"retry_schedule":[60]`)
	var paths []string
	for n := range 5 {
		paths = append(paths, api.Delivery(api.Publish("test.event", fmt.Sprintf(`{"n":%d}`, n))))
	}
	receiver.Exactly(1)
	api.Get(paths[1]).Has("waiting_for", "ordered")
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	owner.Open(paths[1]).Want(200, "This webhook is ordered", `href="`+paths[0]+`"`)
	owner.Open("/deliveries").Want(200, "Waiting: in line")

	skipToRetry(t, s, api.Await(paths[0], "attempts.#", "1")) // its last retry fails, which unblocks the next delivery
	skipToRetry(t, s, api.Await(paths[1], "attempts.#", "1")) // succeeds
	if got := eventNumbers(receiver.Exactly(7)); !slices.Equal(got, []string{"0", "0", "1", "1", "2", "3", "4"}) || receiver.Peak() != 1 {
		t.Errorf("got %v, with up to %d at once", got, receiver.Peak())
	}
}

func TestTurningOrderOffReleasesWaitingDeliveries(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(failFirst(1)).URL, `"ordered":true`, `"retry_schedule":[3600]`)
	api.PublishMany(5)
	receiver.Exactly(1)
	api.Do("PATCH", webhook.Path, `{"ordered":false}`).Want(200)
	receiver.Exactly(5)
}

func TestRateLimitSpacesRequests(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"rate_limit":5`)
	api.PublishMany(10)
	api.Drain()
	// Nine gaps make 1.8 s. They count from the first event, because a busy machine may start its request late.
	if all := s.Count("SELECT max(started_at) - (SELECT min(created_at) FROM events) FROM attempts"); all < 1_600_000 {
		t.Errorf("ten requests took only %d µs", all)
	}

	api.Do("PATCH", webhook.Path, `{"rate_limit":1}`).Want(200)
	api.PublishMany(100)
	api.Get(api.Delivery(api.Publish("test.event", "{}"))).Has("waiting_for", "rate_limit")
	api.Do("PATCH", webhook.Path, `{"rate_limit":null}`).Has("rate_limit", "0")
	receiver.Exactly(111)
}

func TestCapsOnRequestsInFlight(t *testing.T) {
	_, api, shared := setUp(t, func(c *server.Config) { c.WebhookConcurrency, c.AccountConcurrency = 3, 8 })
	release := make(chan struct{})
	one, healthy := NewReceiver(t).Answer(Hang(release)), NewReceiver(t)
	const patient = `"timeout_seconds":30`
	api.Webhook(one.URL, patient, `"event_types":["test.*"]`)
	api.PublishMany(20)
	one.Exactly(3)
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "waiting_for", "concurrency")

	// Receivers that hang may take most of their account's slots, but not all.
	api.Webhook(shared.Answer(Hang(release)).URL, patient, `"event_types":["test.*"]`)
	api.Webhook(healthy.URL, `"event_types":["other"]`)
	api.PublishMany(20)
	shared.Exactly(3)
	api.Publish("other", "{}")
	healthy.Await(1)
	for range 4 {
		api.Webhook(shared.URL, patient, `"event_types":["test.*"]`)
	}
	api.PublishMany(5)
	shared.Exactly(8 - 3)

	close(release)
	one.Exactly(46)
	shared.Exactly(25 + 4*5)
	if one.Peak() != 3 {
		t.Errorf("one webhook had %d requests in flight", one.Peak())
	}
}

// A lane job releases its lane while requests are in flight. The next job must not send them again.
func TestSlowResponsesOutliveTheirLaneJob(t *testing.T) {
	s, api, receiver := setUp(t)
	release := make(chan struct{})
	api.Webhook(receiver.Answer(Hang(release)).URL, `"rate_limit":100`, `"timeout_seconds":30`)
	api.PublishMany(3)
	Eventually(t, "the leases", func() bool { return s.Count("SELECT count(*) FROM deliveries WHERE route = 2") == 3 })
	receiver.Answer(Status(200))
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "succeeded")
	close(release)
	api.Drain()
	s.Clock.Advance(2 * time.Minute)
	receiver.Exactly(4)
	Eventually(t, "the lane to close", func() bool { return s.Count("SELECT count(*) FROM webhooks WHERE lane_job <> 0") == 0 })
}

func openCircuit(t *testing.T, fields ...string) (*Server, API, *Receiver, Webhook) {
	t.Helper()
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Status(503)).URL, fields...)
	api.PublishMany(150)
	api.Await(webhook.Path, "circuit_open", "true")
	Settle()
	return s, api, receiver, webhook
}

func TestCircuitProbesAndDrains(t *testing.T) {
	s, api, receiver, webhook := openCircuit(t, `"retry_schedule":[60,60,60]`)
	before, opened := len(receiver.Requests()), time.Now()
	api.PublishMany(50)
	// No probe is taken from the middle. But each of these was the newest for a moment, and a probe may have taken one.
	held, spare := api.Delivery(api.Publish("test.event", "{}")), api.Delivery(api.Publish("test.event", "{}"))
	api.PublishMany(49)
	if api.Get(held).Text("attempt_count") != "0" {
		held = spare
	}
	api.Get(held).Has("waiting_for", "circuit_open", "attempts.#", "0")
	s.User("owner@example.com", models.RoleOwner, "acme").Open(held).Want(200, "circuit breaker is open")
	receiver.Await(before + 2)
	if probes, most := len(receiver.Requests())-before, 1+int(time.Since(opened).Seconds()); probes > most {
		t.Errorf("%d requests went to a receiver that is down; want at most %d", probes, most)
	}

	receiver.Answer(Status(200))
	s.Clock.Advance(2 * time.Minute)
	api.Drain()
	api.Get(webhook.Path).Has("circuit_open", "false")
	if got := s.Count("SELECT count(*) FROM deliveries WHERE state = 'succeeded'"); got != 251 {
		t.Errorf("%d deliveries succeeded", got)
	}
}

func TestCircuitDoesNotSaveADeadWebhook(t *testing.T) {
	s, api, receiver, webhook := openCircuit(t, `"retry_schedule":[60,60]`, `"disable_after":3`)
	before := len(receiver.Requests())
	for round := 0; api.Get(webhook.Path).Text("enabled") == "true"; round++ {
		if round > 24 {
			t.Fatal("the probes are spread over the backlog, and no delivery runs out of retries")
		}
		s.Clock.Advance(61 * time.Second)
		Eventually(t, "a probe", func() bool { return s.Count("SELECT count(*) FROM attempts") > before+round })
	}
	api.Drain()
}

func TestCircuitStaysClosedAtLowVolume(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Status(503)).URL, `"format":"bizbasics"`)
	api.PublishMany(10)
	for round, wait := range []time.Duration{5 * time.Second, 10 * time.Second, 15 * time.Second} {
		api.Await("/deliveries", "data.#(attempt_count>="+strconv.Itoa(round+1)+")#|#", "10")
		api.Get(webhook.Path).Has("circuit_open", "false")
		s.Clock.Advance(wait)
	}
	api.Await(webhook.Path, "enabled", "false").Has("consecutive_failures", "10")
	receiver.Exactly(40)
}

func TestPayloadsThatFailDoNotShutOutGoodOnes(t *testing.T) {
	_, api, receiver, _ := openCircuit(t, `"retry_schedule":[3600]`)
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		if r.Text("type") != "good" {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	api.PublishMany(100)
	api.Await(api.Delivery(api.Publish("good", "{}")), "state", "succeeded")
}

func TestLargeEventsOfOneAccountHoldUpNoOther(t *testing.T) {
	s, api, healthy := setUp(t, func(c *server.Config) { c.WebhookConcurrency = 64 })
	release := make(chan struct{})
	stuck, large := NewReceiver(t).Answer(Hang(release)), `{"pad":"`+strings.Repeat("x", 1_000_000)+`"}`
	api.Webhook(stuck.URL, `"timeout_seconds":30`)
	for range 9 {
		api.Publish("a", large)
	}
	stuck.Exactly(6)
	other := s.API.Account("other")
	other.Webhook(healthy.URL)
	other.Publish("a", large)
	healthy.Await(1)
	close(release)
	stuck.Exactly(9)
}

// In each case the next request must arrive well before the hanging one times out.
func TestWaitingLaneIsWoken(t *testing.T) {
	t.Parallel()
	const patient, soon = `"timeout_seconds":30`, 8 * time.Second
	arrives := func(t *testing.T, receiver *Receiver, n int) {
		Within(t, soon, "the waiting delivery", func() bool { return len(receiver.Requests()) >= n })
	}
	t.Run("by new work", func(t *testing.T) {
		_, api, receiver := setUp(t)
		api.Webhook(receiver.Answer(Hang(nil)).URL, patient, `"rate_limit":100`)
		api.PublishMany(1)
		receiver.Exactly(1)
		api.PublishMany(1)
		arrives(t, receiver, 2)
	})
	t.Run("by an edit", func(t *testing.T) {
		_, api, receiver := setUp(t)
		webhook := api.Webhook(receiver.Answer(Hang(nil)).URL, patient, `"ordered":true`)
		api.PublishMany(2)
		receiver.Exactly(1)
		api.Do("PATCH", webhook.Path, `{"ordered":false}`).Want(200)
		arrives(t, receiver, 2)
	})
	t.Run("by another webhook's slot", func(t *testing.T) {
		_, api, receiver := setUp(t, func(c *server.Config) { c.AccountConcurrency = 1 })
		release := make(chan struct{})
		other := NewReceiver(t).Answer(Hang(release))
		api.Webhook(other.URL, patient, `"event_types":["first"]`)
		api.Webhook(receiver.URL, `"event_types":["second"]`)
		api.Publish("first", "{}")
		other.Await(1)
		api.Await(api.Delivery(api.Publish("second", "{}")), "waiting_for", "concurrency")
		receiver.Exactly(0)
		close(release)
		arrives(t, receiver, 1)
	})
}

func TestSmallEventPassesLargeOnesThatWaitForMemory(t *testing.T) {
	s, api, receiver := setUp(t)
	release := make(chan struct{})
	defer close(release)
	api.Webhook(receiver.Answer(Hang(release)).URL, `"rate_limit":100`, `"timeout_seconds":30`)
	for range 9 { // the account's memory has room for six
		api.Publish("test.event", `{"text":"`+strings.Repeat("x", 1_000_000)+`"}`)
	}
	receiver.Exactly(6)
	receiver.Answer(Status(200))
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "succeeded")
	if got := s.Count("SELECT count(*) FROM attempts"); got != 1 {
		t.Errorf("the small event waited until %d large ones had timed out", got-1)
	}
}

// allowOrphans waits for the self-check at start-up, which would give a job to any work that lacks one.
func allowOrphans(t *testing.T, s *Server) {
	t.Helper()
	s.MayHaveOrphans = true
	Eventually(t, "the check", func() bool { return s.Count("SELECT count(*) FROM settings WHERE name = 'clock'") == 1 })
	Settle()
}

func TestTurningOrderOffEndsTheWaitForARecovery(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"ordered":true`)
	// This recovery has no job, like one whose node has just died.
	allowOrphans(t, s)
	_, err := s.DB.Write.ExecContext(t.Context(), `INSERT INTO recoveries (webhook_id, after_id, last_id, since, total, queued, created_at, finished_at)
		SELECT id, 0, 0, 0, 0, 0, 1, 0 FROM webhooks`)
	Must(t, err)
	delivery := api.Delivery(api.Publish("test.event", "{}"))
	Eventually(t, "the lane to close", func() bool { return s.Count("SELECT count(*) FROM webhooks WHERE lane_job <> 0") == 0 })
	receiver.Exactly(0)
	api.Do("PATCH", webhook.Path, `{"ordered":false}`).Want(200)
	api.Await(delivery, "state", "succeeded")
}

// The job of an ordered webhook that was disabled keeps the lane until its request ends, unless ordering is turned off.
func TestTurningOrderOffReleasesTheLaneOfADisabledWebhook(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Hang(nil)).URL, `"timeout_seconds":30`, `"ordered":true`)
	api.PublishMany(2)
	receiver.Await(1)
	api.Do("PATCH", webhook.Path, `{"enabled":false}`).Want(200)
	receiver.Exactly(1)
	api.Do("PATCH", webhook.Path, `{"ordered":false}`).Want(200)
	api.Post(webhook.Path+"/recover", `{"enable":true}`).Want(202)
	Within(t, 20*time.Second, "the second delivery, before the first times out", func() bool { return len(receiver.Requests()) >= 2 })
}
