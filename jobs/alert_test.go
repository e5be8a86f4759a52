package jobs_test

import (
	"slices"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func withAlertAccount(c *server.Config) { c.AlertAccount = "ops" }

func TestOwnersAndOperatorHearOfEachChangeOnce(t *testing.T) {
	mailbox := NewMailbox(t, 1)
	s, api, receiver := setUp(t, mailbox.Use, withAlertAccount)
	s.API.Account("other")
	s.User("owner@example.com", models.RoleOwner, "acme")
	s.User("stranger@example.com", models.RoleOwner, "other")
	pager := NewReceiver(t)
	s.API.Account("ops").Webhook(pager.URL)
	webhook := api.Webhook(receiver.URL, `"retry_schedule":[]`, `"disable_after":3`)
	deliver := func(status int) string {
		receiver.Answer(Status(status))
		event := api.Publish("order.paid", "{}")
		api.Drain()
		return event
	}

	first := deliver(500)
	deliver(500)
	Contains(t, mailbox.Exactly(1)[0], "To: owner@example.com\n", "is failing", "acme", receiver.URL, first, "order.paid", "HTTP 500", s.URL+"/service-webhooks/"+webhook.ID)
	Has(t, string(pager.Exactly(1)[0].Body), "type", "webhook.failing", "data.account", "acme", "data.webhook_id", webhook.ID,
		"data.event_id", first, "data.last_error", "HTTP 500 Internal Server Error")
	deliver(502)
	Contains(t, mailbox.Exactly(2)[1], "was disabled", "HTTP 502")
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
	deliver(200)
	Contains(t, mailbox.Exactly(3)[2], "has recovered")

	for range 5 { // flapping
		deliver(500)
		deliver(200)
	}
	mailbox.Exactly(3)
	s.Clock.Advance(time.Hour)
	deliver(500)
	mailbox.Exactly(4)
	var kinds []string
	for _, r := range pager.Exactly(4) {
		kinds = append(kinds, r.Text("type"))
	}
	if !slices.Equal(kinds, []string{"webhook.failing", "webhook.disabled", "webhook.recovered", "webhook.failing"}) {
		t.Errorf("the operator heard %v", kinds)
	}
}

func TestOperatorsFailingWebhookStartsNoLoop(t *testing.T) {
	s, api, receiver := setUp(t, withAlertAccount)
	ops := s.API.Account("ops")
	ops.Webhook(receiver.Answer(Status(500)).URL, `"retry_schedule":[]`)
	api.Webhook(receiver.URL, `"retry_schedule":[]`)
	api.Publish("test.event", "{}")
	receiver.Await(2)
	ops.Drain()
	receiver.Exactly(2)
	ops.Get("/events").Has("data.#", "1")
}
