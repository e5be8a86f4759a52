package jobs_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

func TestPruningKeepsPendingAndRecentWork(t *testing.T) {
	s, api, receiver := setUp(t, func(c *server.Config) { c.Retention = server.Retention(24 * time.Hour) })
	api.Webhook(receiver.URL, `"event_types":["test.*"]`)
	gone := api.Webhook(receiver.URL, `"event_types":["test.*"]`)
	api.Webhook(NewReceiver(t).Answer(Status(500)).URL, `"event_types":["stuck"]`, `"retry_schedule":[600000]`)
	keyed := api.With("Idempotency-Key", "once")
	pending, old := api.Publish("stuck", `{"cert_id":3}`), keyed.Publish("test.event", `{"domain":"old.example","cert_id":4}`)
	api.PublishMany(300)
	api.Await("/deliveries?state=pending", "data.#", "1")
	api.Do("DELETE", gone.Path, "").Want(204)

	s.Clock.Advance(72 * time.Hour)
	recent := api.Publish("test.event", "{}")
	api.Await(api.Delivery(recent), "state", "succeeded")
	s.Restart(func() {}) // pruning runs at the start, and otherwise every minute
	api.Await("/events", "data.#", "2")
	api.Get("/events/" + pending)
	api.Get("/events/" + recent)
	api.Do("GET", "/events/"+old, "").Want(404)
	Eventually(t, "the deleted webhook to go", func() bool { return s.Count("SELECT count(*) FROM webhooks") == 2 })
	for table, want := range map[string]int{"deliveries": 2, "attempts": 2, "event_terms": 1} {
		if got := s.Count("SELECT count(*) FROM " + table); got != want {
			t.Errorf("%s has %d rows, want %d", table, got, want)
		}
	}
	if keyed.Publish("test.event", `{"other":"content"}`) == old {
		t.Error("the idempotency key outlived its event")
	}
}

func TestRetentionThatWouldDeleteMuchWaitsAnHour(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL)
	api.PublishMany(20)
	api.Drain()
	s.Clock.Advance(24 * time.Hour)
	admin, owner := s.User("admin@example.com", models.RoleAdmin), s.User("owner@example.com", models.RoleOwner, "acme")
	restartWith := func(retention, later time.Duration) {
		s.Restart(func() {
			s.Config.Retention = server.Retention(retention)
			s.Clock.Advance(later)
		})
	}
	kept := func() {
		t.Helper()
		Settle() // pruning runs at the start
		s.API.In("acme").Get("/events").Has("data.#", "20")
	}
	const notice = "Events and deliveries older than 6 min will be deleted"

	restartWith(6*time.Minute, 0)
	kept()
	Contains(t, s.Log.String(), "--retention would delete much of what is stored, so it waits an hour", "old=30d new=6m0s")
	Contains(t, admin.Open("/overview").Words(), notice, "Its last value: 30d.")
	Lacks(t, owner.Open("/overview").Words(), notice)

	restartWith(180*24*time.Hour, 50*time.Minute) // the mistake is corrected
	Lacks(t, admin.Open("/overview").Words(), notice)
	restartWith(6*time.Minute, 50*time.Minute) // and made again
	kept()
	restartWith(6*time.Minute, 50*time.Minute)
	kept()
	restartWith(6*time.Minute, 11*time.Minute)
	s.API.In("acme").Await("/events", "data.#", "0")
	Lacks(t, admin.Open("/overview").Words(), notice)
}

func TestChartsSurviveTheDailyRollUp(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL)
	for range 3 {
		api.PublishMany(4)
		api.Drain()
		s.Clock.Advance(time.Hour)
	}
	s.Clock.Advance(5 * 24 * time.Hour)
	s.Restart(func() {})
	Eventually(t, "the roll-up", func() bool { return s.Count("SELECT count(*) FROM webhook_stats WHERE hour % 24 <> 0") == 0 })
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	owner.Open("/overview?range=30d").Want(200, "Attempts over time: 12 delivered, 0 failed")
	owner.Open("/overview").Want(200, "Attempts over time: 0 delivered")
}

func TestDeletingAnAccountRemovesAllOfItsData(t *testing.T) {
	s, kept, receiver := setUp(t)
	rows := func() (counts string) {
		for _, table := range database.Tables {
			if !slices.Contains([]string{"settings", "audit_entries", "sign_in_tries", "published_types"}, table) {
				counts += fmt.Sprintf("%s:%d ", table, s.Count("SELECT count(*) FROM "+table))
			}
		}
		return counts
	}
	kept.Webhook(receiver.URL)
	kept.PublishMany(2)
	kept.Drain()
	kept.Get("/usage") // which counts it now, and not in the middle of the test
	before := rows()

	api := s.API.Account("doomed")
	owner := s.User("owner@example.com", models.RoleOwner, "doomed")
	inbox := owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`)
	api.Post(api.Webhook(inbox, `"event_types":["certificate.*"]`).Path+"/recover", "").Want(202)
	api.Webhook(NewReceiver(t).Answer(Status(500)).URL, `"ordered":true`, `"retry_schedule":[3600]`)
	key := api.Post("/keys", `{"name":"k"}`).Text("key")
	api.Post("/portal_links", "{}").Want(201)
	api.Post("/reports", `{"kind":"certificate.issued","domains":["doomed.example"]}`).Want(202)
	api.PublishMany(600)
	api.As(key).Get("/usage")
	api.PublishMany(1)

	api.Do("DELETE", "", "").Want(204)
	api.As(key).Do("GET", "/webhooks", "").Want(401)
	api.Post("/events", `{"type":"a","data":{}}`).Want(404)
	owner.Do("GET", "/overview", "").Want(303)
	Eventually(t, "the data to go", func() bool { return rows() == before })
	if s.Count("SELECT count(*) FROM audit_entries WHERE account_id IS NOT NULL AND account_id NOT IN (SELECT id FROM accounts WHERE key = 'acme')") != 0 {
		t.Error("the account's audit log is left")
	}
	s.API.Account("doomed").Get("/events").Has("data.#", "0")
	s.API.Get("/api/v1/usage").Has("data.#.account", `["acme"]`)
}
