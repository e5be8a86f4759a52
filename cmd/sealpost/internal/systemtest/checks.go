package systemtest

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const EmptyEvent = `{"type":"a","data":{}}`

func CheckSignature(t *testing.T, secret string, r Request) {
	t.Helper()
	official, err := standardwebhooks.NewWebhook(secret)
	Must(t, err)
	Must(t, official.Verify(r.Body, r.Header))
}

// CheckDelivery checks that an event gets through, by a batch and by a lane.
func CheckDelivery(t *testing.T, p *Process) {
	t.Helper()
	api, receiver := p.API.Account(fmt.Sprint("account", rand.Int64())), NewReceiver(t)
	api.Webhook(receiver.URL)
	api.Webhook(receiver.URL, `"ordered":true`)
	api.Publish("a", "{}")
	receiver.Await(2)
	api.Drain()
}

// AwaitPublishing waits for a 202, with only 503s before it.
func AwaitPublishing(t *testing.T, api API) {
	t.Helper()
	Eventually(t, "publishing to resume", func() bool {
		r := api.Post("/events", EmptyEvent)
		if r.Status != 202 {
			r.Want(503, "try again")
		}
		return r.Status == 202
	})
}

// AwaitExclusiveWrite waits until a write succeeds that, unlike publishing, must have the account's lock to itself.
func AwaitExclusiveWrite(t *testing.T, api API) {
	t.Helper()
	Eventually(t, "the account's lock", func() bool {
		r, err := api.Try("POST", "/keys", `{"name":"exclusive"}`)
		return err == nil && r.Status == 201
	})
}

// CheckOutageRecovery makes the database unavailable while a request is in flight, and checks that the server recovers.
func CheckOutageRecovery(t *testing.T, p *Process, begin func() (end func())) {
	t.Helper()
	release := make(chan struct{})
	api, receiver := p.API.Account("acme"), NewReceiver(t).Answer(Hang(release))
	api.Webhook(receiver.URL, `"timeout_seconds":30`)
	inFlight := api.Delivery(api.Publish("before", "{}"))
	receiver.Await(1)

	end := begin()
	close(release)
	if api.Post("/events", `{"type":"during","data":{}}`).Want(503, "try again").Header.Get("Retry-After") == "" {
		t.Error("the 503 has no Retry-After")
	}
	p.API.Do("GET", "/readyz", "").Want(503)
	p.API.Get("/healthz")
	time.Sleep(6 * time.Second) // River gives up on a write after a few seconds
	end()

	Eventually(t, "readiness", func() bool { return p.API.Do("GET", "/readyz", "").Status == 200 })
	api.Await(api.Delivery(api.Publish("after", "{}")), "state", "succeeded")
	api.Await(inFlight, "state", "succeeded").Has("attempts.#", "1")
	api.Get("/events").Has("data.#.type", `["after","before"]`)
	receiver.Exactly(2)
	if lines := strings.Count(p.Output(), "\n"); lines > 40 {
		t.Errorf("the outage flooded the log with %d lines:\n%s", lines, p.Output())
	}
}
