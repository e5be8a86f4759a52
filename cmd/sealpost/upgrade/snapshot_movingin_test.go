package upgrade_test

import (
	"net/http"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// releasedMovingIn describes an account in a released database whose webhook had a password in its URL. It has a
// message whose payload is kept for an hour, and the key of a report that was ignored.
type releasedMovingIn struct{ Webhook, Expiring, Kept string }

const repeatedFailure = `{"kind":"certificate.renewal_failed","cert_id":1,"domains":["a.example"]}`

// recordMovingIn returns nil for a program that has no batches.
func recordMovingIn(t *testing.T, p *Process) *releasedMovingIn {
	t.Helper()
	if p.API.Unchecked().Do("GET", "/api/v1/configuration", "").Status == http.StatusNotFound {
		return nil
	}
	api := p.API.Account("moved")
	p.API.Do("PATCH", "/api/v1/settings", `{"own_events_in_wildcard":false}`).Want(200)
	message := func(retention string) string {
		return p.API.Post("/api/v1/app/moved/msg", `{"eventType":"a","payload":{"a":1},`+retention+"}").Want(202).Text("id")
	}
	r := &releasedMovingIn{Expiring: message(`"payloadRetentionHours":1`), Kept: message(`"payloadRetentionPeriod":30000`)}
	api.Post("/reports", repeatedFailure).Want(202)
	api.With("Idempotency-Key", "ignored").Post("/reports", repeatedFailure).Want(202).Has("event_ids.#", "0")
	api.Post("/reports", `{"kind":"certificate.issued","cert_id":1}`).Want(202)
	r.Webhook = api.Webhook("https://me:secret@receiver.invalid", `"template":["{{uid}}"]`).Path
	return r
}

func (r releasedMovingIn) check(t *testing.T, p *Process) {
	t.Helper()
	api, receiver := p.API.In("moved"), NewReceiver(t)
	api.Get("/events/"+r.Kept).Has("data.a", "1")
	if published := api.Get("/events/" + r.Expiring).JSON("created_at").Time(); time.Since(published) > time.Hour {
		api.Await("/events/"+r.Expiring, "erased", "true")
	}
	api.With("Idempotency-Key", "ignored").Post("/reports", repeatedFailure).Want(202).Has("event_ids.#", "0")
	api.Do("PATCH", r.Webhook, `{"url":"`+receiver.URL+`"}`).Want(200)
	api.Post("/keys", `{"name":"k"}`).Want(201)
	api.Post("/events", `{"type":"a","data":{},"uid":"mine"}`).Want(202)
	if got := receiver.Exactly(1)[0]; got.Header.Get("Authorization") != "Basic bWU6c2VjcmV0" || string(got.Body) != `["mine"]` {
		t.Errorf("got %v %s", got.Header, got.Body)
	}
}
