package handlers_test

import (
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestMetrics(t *testing.T) {
	t.Parallel()
	s := Start(t)
	api := s.API.Account("acme")
	webhook := api.Webhook(NewReceiver(t).URL)
	api.Webhook(NewReceiver(t).Answer(Status(500)).URL, `"retry_schedule":[3600]`, `"ordered":true`)
	api.PublishMany(3)
	api.Post(webhook.Path+"/test", "").Want(200)
	Eventually(t, "four attempts", func() bool {
		return strings.Contains(s.API.Get("/metrics").Body, "sealpost_delivery_latency_seconds_count 4")
	})
	s.API.Get("/metrics").Want(200, "sealpost_events_accepted_total 3\n", `sealpost_attempts_total{outcome="success"} 3`,
		`sealpost_attempts_total{outcome="status"} 1`, `sealpost_attempts_total{outcome="dns"} 0`, "sealpost_deliveries_pending 3\n",
		"sealpost_deliveries_due 2\n").Lacks("acme", webhook.ID, "sealpost_oldest_due_delivery_age_seconds 0\n", "sealpost_outbox")
	s.API.As("").Get("/healthz")
	s.API.As("").Get("/readyz")
}
