package jobs_test

import (
	"fmt"
	"sync/atomic"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// wantInOrder checks that the requests are numbered from 0 in their data's member "n".
func wantInOrder(t *testing.T, requests []Request) {
	t.Helper()
	for i, r := range requests {
		if r.Text("data.n") != fmt.Sprint(i) {
			t.Fatalf("request %d has the event numbered %s", i, r.Text("data.n"))
		}
	}
}

func TestOrderedWebhookGetsWhatItMissedFirst(t *testing.T) {
	t.Parallel()
	fromAPI := func(_ *Server, api API, w Webhook) { api.Post(w.Path+"/recover", `{"enable":true}`).Want(202) }
	fromConsole := func(s *Server, _ API, w Webhook) {
		s.User("owner@example.com", models.RoleOwner, "acme").Submit("/service-webhooks/"+w.ID+"/enable", "recover", "yes").Want(200, "You enabled the webhook")
	}
	for name, c := range map[string]struct {
		missed  int
		recover func(*Server, API, Webhook)
	}{
		"API": {3, fromAPI}, "console": {3, fromConsole}, "in two steps": {600, fromAPI},
	} {
		t.Run(name, func(t *testing.T) {
			if c.missed > 100 {
				Slow(t)
			}
			s, api, receiver := setUp(t)
			webhook := api.Webhook(receiver.URL, `"ordered":true`, `"enabled":false`)
			var published atomic.Int64
			var recovered atomic.Bool
			finished := make(chan error)
			go func() { // live traffic, from before the recovery until after it
				var err error
				for after := 0; after < 20 && err == nil; published.Add(1) {
					_, err = api.Try("POST", "/events", fmt.Sprintf(`{"type":"test.event","data":{"n":%d}}`, published.Load()))
					if recovered.Load() {
						after++
					}
				}
				finished <- err
			}()
			Within(t, 4*Patience, "events to be missed", func() bool { return published.Load() >= int64(c.missed) })
			c.recover(s, api, webhook)
			recovered.Store(true)
			Must(t, <-finished)
			Within(t, 4*Patience, "every event", func() bool { return len(receiver.Requests()) >= int(published.Load()) })
			wantInOrder(t, receiver.Exactly(int(published.Load())))
			if s.Count("SELECT count(*) FROM audit_entries WHERE action IN ('webhook.enabled', 'webhook.recovered')") != 2 {
				t.Error("the audit log lacks the enabling or the recovery")
			}
		})
	}
}

func TestOrderedWebhookWaitsForASlowRecovery(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"ordered":true`, `"enabled":false`)
	api.Publish("test.event", `{"n":0}`)
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
	// A recovery whose job has not run yet.
	allowOrphans(t, s)
	_, err := s.DB.Write.ExecContext(t.Context(), `INSERT INTO recoveries (webhook_id, after_id, last_id, since, total, queued, created_at, finished_at)
		SELECT webhook_id, 0, id, 0, 1, 0, 1, 0 FROM deliveries`)
	Must(t, err)
	api.Get(api.Delivery(api.Publish("test.event", `{"n":1}`))).Has("waiting_for", "ordered")
	receiver.Exactly(0)
	_, err = s.Store.AdvanceRecovery(t.Context(), int64(s.Count("SELECT id FROM recoveries")))
	Must(t, err)
	wantInOrder(t, receiver.Exactly(2))
}
