package upgrade_test

import (
	"net/http"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// releasedSteering describes an account in a released database that has a time zone, a limit, a reader key and a
// paused webhook. One of that webhook's deliveries is waiting, and the other was cancelled.
type releasedSteering struct {
	Webhook, ReaderKey string
	Waiting, Cancelled string
	// Answers are the API's, by path.
	Answers map[string]string
}

// recordSteering returns nil for a program that has no pauses.
func recordSteering(t *testing.T, p *Process) *releasedSteering {
	t.Helper()
	if p.API.Unchecked().Do("GET", "/api/v1/pause", "").Status == http.StatusNotFound {
		return nil
	}
	api := p.API.Account("steered")
	api.Do("PUT", "", `{"time_zone":"Asia/Tokyo","max_webhooks":1}`).Want(200)
	r := &releasedSteering{Webhook: api.Webhook("https://receiver.invalid", `"event_types":["order.*"]`).Path, Answers: map[string]string{}}
	r.ReaderKey = api.Post("/keys", `{"name":"r","role":"reader"}`).Want(201).Text("key")
	api.Do("PUT", r.Webhook+"/pause", `{"reason":"Wartung für é"}`).Want(200)
	r.Waiting, r.Cancelled = api.Delivery(api.Publish("order.right", "{}")), api.Delivery(api.Publish("order.wrong", "{}"))
	operation := "/operations/" + api.Post("/operations", `{"action":"cancel","filter":{"type":"order.wrong"}}`).Want(202).Text("id")
	api.Await(operation, "done", "true")
	for _, path := range []string{"", r.Webhook + "/pause", r.Waiting, r.Cancelled, operation, "/audit"} {
		r.Answers[path] = api.Get(path).Body
	}
	return r
}

func (r releasedSteering) check(t *testing.T, p *Process) {
	t.Helper()
	api, receiver := p.API.In("steered"), NewReceiver(t)
	for path, old := range r.Answers {
		checkValuesKept(t, path, gjson.Parse(old), gjson.Parse(api.Get(path).Body))
	}
	api.As(r.ReaderKey).Get(r.Waiting).Has("waiting_for", "paused")
	api.As(r.ReaderKey).Do("DELETE", r.Webhook+"/pause", "").Want(403)

	api.Do("PATCH", r.Webhook, `{"url":"`+receiver.URL+`"}`).Want(200)
	api.Do("DELETE", r.Webhook+"/pause", "").Want(204)
	api.Await(r.Waiting, "state", "succeeded")
	api.Get(r.Cancelled).Has("cancelled", "true", "attempts.#", "0")
}
