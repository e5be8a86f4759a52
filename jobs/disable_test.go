package jobs_test

import (
	"net/url"
	"strconv"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestAutoDisableSkipAndRecover(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"retry_schedule":[]`, `"disable_after":3`)
	deliver := func(status int, state string) {
		receiver.Answer(Status(status))
		api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", state)
	}
	deliver(500, "failed")
	deliver(500, "failed")
	deliver(200, "succeeded")
	api.Get(webhook.Path).Has("consecutive_failures", "0")
	s.Clock.Advance(time.Hour)
	since := s.Clock.Now().Format(time.RFC3339Nano)
	for range 3 {
		api.Get(webhook.Path).Has("enabled", "true")
		deliver(500, "failed")
	}
	api.Get(webhook.Path).Has("enabled", "false", "consecutive_failures", "3").Want(200, "failed deliveries in a row (3)", "HTTP 500")

	receiver.Answer(Status(200))
	skipped := api.Delivery(api.Publish("test.event", "{}"))
	api.Get(skipped).Has("state", "skipped", "attempts.#", "0").Want(200, "the webhook was disabled")
	api.Post(skipped+"/resend", "").Want(409, "enable it first")
	api.Post(webhook.Path+"/recover", "").Want(409, "enable it first")
	api.Post(webhook.Path+"/test", "").Want(200).Has("ok", "true")
	api.Get(webhook.Path).Has("enabled", "false", "consecutive_failures", "3")

	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Has("disabled_reason", "", "consecutive_failures", "0")
	api.Post(webhook.Path+"/recover", `{"since":"`+since+`"}`).Want(202).Has("total", "4")
	api.Drain()
	api.Get("/deliveries?state=failed").Has("data.#", "2")
	api.Get("/deliveries?state=failed&since="+url.QueryEscape(since)).Has("data.#", "0")
	api.Post(webhook.Path+"/recover", "{}").Want(202).Has("total", "2")
	receiver.Exactly(6 + 1 + 4 + 2)
}

func TestPingsNeverCount(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Status(410)).URL, `"disable_after":1`, `"event_types":["other"]`,
		`"scope":{"type":"cert_id","cert_id":1}`, `"retry_schedule":[0]`)
	for range 10 {
		api.Post(webhook.Path+"/test", "{}").Want(200).Has("ok", "false", "status_code", "410", "error", "HTTP 410 Gone")
	}
	api.Get(webhook.Path).Has("enabled", "true", "consecutive_failures", "0", "last_error", "")
	api.Get("/deliveries").Has("data.#(test==true)#|#", "10")
	api.Post(webhook.Path+"/recover", "").Has("total", "0")
	receiver.Exactly(10)
}

func TestDisableAfterZeroNeverDisables(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Status(404)).URL, `"retry_schedule":[]`, `"disable_after":0`)
	api.PublishMany(15)
	api.Await(webhook.Path, "consecutive_failures", "15").Has("enabled", "true")
}

func TestLargeBacklogIsSkippedAndRecoveredInSteps(t *testing.T) {
	Slow(t)
	const backlog = 1100 // more than two steps
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Status(500)).URL, `"ordered":true`, `"retry_schedule":[3600]`)
	api.PublishMany(backlog)
	api.Do("PATCH", webhook.Path, `{"enabled":false,"ordered":false}`).Want(200)
	api.Drain()
	if got := s.Count("SELECT count(*) FROM deliveries WHERE state = 'skipped'"); got != backlog {
		t.Fatalf("%d were skipped", got)
	}

	receiver.Answer(Status(200))
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
	api.Post(webhook.Path+"/recover", "").Want(202).Has("total", strconv.Itoa(backlog), "queued", "500", "done", "false")
	api.Await(webhook.Path+"/recover", "done", "true").Has("queued", strconv.Itoa(backlog))
	receiver.Exactly(1 + backlog)
}
