package console_test

import (
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestUsagePages(t *testing.T) {
	s, api, owner := setUp(t)
	owner.Open(owner.Open("/overview").Find(`href="([^"]+)">Usage<`)).Want(200, "Nothing was used", "has 0 webhooks, and may have 100")
	api.Do("PUT", "", `{"max_webhooks":5}`).Want(200)
	api.Webhook(NewReceiver(t).URL)
	api.Webhook(NewReceiver(t).Answer(Status(500)).URL, `"retry_schedule":[0]`)
	now := s.Clock.Now().UTC()
	last := time.Date(now.Year(), now.Month()+2, 0, 12, 0, 0, 0, time.UTC) // of next month
	for _, at := range []time.Time{last.AddDate(0, 0, -1), last, last.AddDate(0, 0, 1)} {
		s.Clock.Advance(at.Sub(s.Clock.Now()))
		api.Publish("a", "{}")
		api.Drain()
	}
	s.API.Account("idle")

	support := s.User("support@example.com", models.RoleSupport)
	totals := support.Open(support.Open("/accounts").Find(`href="([^"]+)">Usage<`))
	Contains(t, totals.Words(), "idle Ltd idle 0 0 0 acme Ltd acme 1 2 3")
	totals = support.Open(totals.Find(`href="([^"]+)"[^>]*>Last month`))
	Contains(t, totals.Words(), "acme Ltd acme 2 4 6")
	Contains(t, support.Open(totals.Find(`href="(/usage[^"]+)">acme Ltd`)).Words(),
		"has 2 webhooks, and may have 5", "Events 2 Deliveries 4 Attempts 6", last.Format("2 Jan 2006")+" 1 2 3")

	Contains(t, support.Open("/usage?account=acme&since=2000-01-01").Words(), "Events 3 ")
	support.Open("/usage?account=acme&since=2026-03-02&until=2026-03-01").Want(422, "Enter a day that is not before the first")
	support.Open("/accounts/usage?since=soon").Want(422, "Enter a date like")
}
