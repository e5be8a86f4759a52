package jobs_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// ownKey returns a client with a key of the account's own. Call it before adding webhooks, which would get the key's event.
func ownKey(api API) API { return api.As(api.Post("/keys", `{"name":"own"}`).Want(201).Text("key")) }

// otherNode returns a second node on PostgreSQL, and otherwise s.
func otherNode(t *testing.T, s *Server) *Server {
	if !OnPostgres() {
		return s
	}
	return Start(t, func(c *server.Config) { *c = s.Config })
}

func until(s *Server, d time.Duration) string {
	return `{"until":"` + s.Clock.Now().Add(d).Format(time.RFC3339Nano) + `"}`
}

func publishNumbered(api API, from, to int) (last string) {
	for n := from; n < to; n++ {
		last = api.Publish("test.event", fmt.Sprintf(`{"n":%d}`, n))
	}
	return last
}

// awaitSleepingLanes waits until that many lanes have met a pause.
func awaitSleepingLanes(t *testing.T, s *Server, lanes int) {
	t.Helper()
	Eventually(t, "the lanes to sleep", func() bool {
		return s.Count("SELECT count(*) FROM webhooks WHERE resume_at > ?", s.Store.Now()) == lanes
	})
}

func TestPauseUsesNoRetryKeepsOrderAndEndsByItself(t *testing.T) {
	s, api, receiver := setUp(t)
	api = ownKey(api)
	webhook := api.Webhook(receiver.Answer(Status(503)).URL, `"ordered":true`, `"retry_schedule":[60]`, `"disable_after":1`)
	admin := s.API.In("acme")
	first := api.Delivery(publishNumbered(admin, 0, 1))
	api.Await(first, "attempt_count", "1")

	api.Do("PUT", webhook.Path+"/pause", until(s, 6*time.Hour)).Want(200).Has("paused", "true", "scope", "webhook", "by", "key own")
	api.Get(api.Delivery(publishNumbered(admin, 1, 4))).Has("state", "pending", "waiting_for", "paused")
	s.Restart(func() { s.Clock.Advance(5 * time.Hour) })
	awaitSleepingLanes(t, s, 1)
	api.Get(first).Has("attempt_count", "1", "waiting_for", "paused")
	api.Get(webhook.Path).Has("paused", "true", "enabled", "true")
	s.API.Get("/metrics").Want(200, "sealpost_deliveries_paused 4", "sealpost_deliveries_due 0", "sealpost_oldest_due_delivery_age_seconds 0")
	receiver.Exactly(1)

	receiver.Answer(Status(200))
	s.Clock.Advance(time.Hour + time.Minute)
	wantInOrder(t, receiver.Exactly(5)[1:])
	api.Get(webhook.Path+"/pause").Has("paused", "false")
	api.Get(webhook.Path).Has("paused", "false")
	Eventually(t, "the lane to close", func() bool {
		return s.Count("SELECT count(*) FROM webhooks WHERE lane_job <> 0 OR resume_at <> 0") == 0
	})
}

func TestBacklogOfAPauseStartsSlowlyAndGoesBeforeNewEvents(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL)
	api.Do("PUT", webhook.Path+"/pause", "").Want(200)
	publishNumbered(api, 0, 1)
	awaitSleepingLanes(t, s, 1)
	publishNumbered(api, 1, 6)
	api.Do("DELETE", webhook.Path+"/pause", "").Want(204)
	publishNumbered(api, 6, 8)
	api.Drain()

	// The attempts have the times at which they were started, which no delay on the way can reorder.
	var starts []models.Time
	Must(t, s.DB.Read.NewRaw("SELECT started_at FROM attempts ORDER BY delivery_id").Scan(t.Context(), &starts))
	if len(starts) != 8 || starts[7].Sub(starts[0]) < 300*time.Millisecond || starts[6] < starts[0] {
		t.Errorf("the requests were started at %v", starts)
	}
}

// The clock of each attempt's start is the server's own, so this does not depend on how fast the machine is.
func TestNoRequestStartsAfterAPauseHasAnswered(t *testing.T) {
	t.Parallel()
	for scope, path := range map[string]string{"webhook": "/api/v1/accounts/acme/webhooks/own/pause", "account": "/api/v1/accounts/acme/pause", "installation": "/api/v1/pause"} {
		t.Run(scope, func(t *testing.T) {
			s, api, receiver := setUp(t)
			other, bystander := otherNode(t, s), NewReceiver(t)
			api.Webhook(receiver.URL, `"uid":"own"`, `"ordered":`+strconv.FormatBool(scope == "account")) // which sends from a lane
			s.API.Account("globex").Webhook(bystander.URL)
			var publishers sync.WaitGroup
			const events = 30
			for _, node := range []*Server{s, other} {
				publishers.Go(func() { publishNumbered(node.API.In("acme"), 0, events) })
			}
			receiver.Await(5)
			other.API.Do("PUT", path, `{"reason":"A bad deploy"}`).Want(200).Has("scope", scope, "until", "")
			answered := s.Store.Now()
			publishers.Wait()
			last := api.Delivery(publishNumbered(api, 0, 1))
			s.API.In("globex").Publish("a", "{}")
			api.Get(last).Has("waiting_for", "paused")
			api.Get("/webhooks/own/pause").Has("scope", scope, "reason", "A bad deploy")
			bystander.Exactly(map[bool]int{false: 1}[scope == "installation"])
			if late := s.Count("SELECT count(*) FROM attempts WHERE started_at > ? AND url = ?", answered, receiver.URL); late > 0 {
				t.Errorf("%d requests were started after the pause", late)
			}

			s.API.Do("DELETE", path, "").Want(204)
			receiver.Exactly(2*events + 1)
			bystander.Exactly(1)
		})
	}
}

func TestADeliveryThatWasLoadedBeforeAPauseIsNotSent(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Status(500)).URL, `"retry_schedule":[3600]`)
	api.Await(api.Delivery(api.Publish("a", "{}")), "attempt_count", "1")
	s.Restart(func() { execWhileStopped(t, s, "UPDATE deliveries SET due_at = 1") }) // its lane still sleeps for an hour
	loaded, err := s.Store.LoadLane(t.Context(), []int64{int64(s.Count("SELECT id FROM deliveries"))})
	Must(t, err)
	api.Do("PUT", webhook.Path+"/pause", "").Want(200)
	if _, err := s.Store.Compose(t.Context(), loaded[0]); !errors.Is(err, models.ErrWithheld) {
		t.Errorf("composing it gave %v", err)
	}
}

func TestADeliveryThatWaitsForItsTokenIsNotSentDuringAPause(t *testing.T) {
	_, api, receiver := setUp(t)
	release := make(chan struct{})
	provider := NewReceiver(t).Answer(func(ctx context.Context, w http.ResponseWriter, r Request) {
		Hang(release)(ctx, w, r)
		fmt.Fprint(w, `{"access_token":"t","token_type":"Bearer"}`)
	})
	webhook := api.Webhook(receiver.URL, credentials(provider.URL, "basic"))
	delivery := api.Delivery(api.Publish("a", "{}"))
	provider.Await(1)
	api.Do("PUT", webhook.Path+"/pause", "").Want(200)
	close(release)
	receiver.Exactly(0)
	api.Do("DELETE", webhook.Path+"/pause", "").Want(204)
	api.Await(delivery, "state", "succeeded").Has("attempt_count", "1")
}

func TestLiftingOnePauseLeavesTheOthers(t *testing.T) {
	s, api, receiver := setUp(t)
	const webhooks = 60 // more than one write wakes
	var last Webhook
	for range webhooks {
		last = api.Webhook(receiver.URL)
	}
	s.API.Do("PUT", "/api/v1/pause", "").Want(200)
	api.Do("PUT", last.Path+"/pause", "").Want(200)
	api.Publish("a", "{}")
	awaitSleepingLanes(t, s, webhooks)
	s.API.Get("/metrics").Want(200, "sealpost_installation_paused 1")
	api.Post(last.Path+"/test", "").Has("ok", "true")

	s.API.Do("DELETE", "/api/v1/pause", "").Want(204)
	receiver.Exactly(1 + webhooks - 1)
	// An earlier end is noticed too. On a busy machine it may have passed before the request is handled.
	Eventually(t, "a shorter pause", func() bool { return api.Do("PUT", last.Path+"/pause", until(s, 2*time.Second)).Status == 200 })
	receiver.Exactly(1 + webhooks)
}

func TestDisablingAPausedWebhookSkipsItsWholeBacklog(t *testing.T) {
	s, api, receiver := setUp(t)
	Slow(t)
	webhook := api.Webhook(receiver.URL)
	api.Do("PUT", webhook.Path+"/pause", "").Want(200)
	const events = 600
	api.PublishMany(events)
	awaitSleepingLanes(t, s, 1)
	api.Do("PATCH", webhook.Path, `{"enabled":false}`).Want(200)
	api.Await("/deliveries?state=missed&total=true&limit=1", "total", strconv.Itoa(events))
	receiver.Exactly(0)
}

func TestOwnersPauseHasLimits(t *testing.T) {
	s, admin, receiver := setUp(t)
	owner := ownKey(admin)
	webhook := admin.Webhook(receiver.URL)
	for _, path := range []string{webhook.Path + "/pause", "/pause"} {
		owner.Do("PUT", path, until(s, 7*24*time.Hour+time.Minute)).Want(422, "until: a pause may last at most 7 days")
		owner.Do("PUT", path, until(s, -time.Minute)).Want(422, "until: enter a time in the future")
		owner.Do("PUT", path+"?until=tomorrow", "").Want(422, "there is no such parameter")
		owner.Get(path).Has("paused", "false")
		set := owner.Do("PUT", path, "{}").Want(200).Has("by_admin", "false")
		if length := set.JSON("until").Time().Sub(set.JSON("paused_at").Time()); length != 7*24*time.Hour {
			t.Errorf("a pause without an end lasts %s", length)
		}

		admin.Do("PUT", path, until(s, 30*24*time.Hour)).Want(200).Has("by_admin", "true")
		owner.Do("DELETE", path, "").Want(403, "only an admin")
		owner.Do("PUT", path, until(s, time.Minute)).Want(403, "only an admin")
		admin.Do("DELETE", path, "").Want(204)
		owner.Do("DELETE", path, "").Want(204)
	}
	owner.Get("/audit?object="+webhook.ID).Has("data.#.action", `["webhook.resumed","webhook.paused","webhook.paused","webhook.created"]`)

	s.API.Do("PUT", "/api/v1/pause", "").Want(200)
	owner.Do("DELETE", "/pause", "").Want(204)
	owner.Get("/pause").Has("paused", "true", "scope", "installation", "by", "")
}
