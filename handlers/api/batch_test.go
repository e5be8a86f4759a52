package api_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

const batchPath = "/api/v1/events/batch"

func batchOf(events ...string) string { return `{"events":[` + strings.Join(events, ",") + "]}" }

func inBatch(account, members string) string {
	return fmt.Sprintf(`{"account":%q,%s}`, account, members)
}

// Two accounts with the same webhooks get the same events: one in a batch, and the other one by one.
func TestRuleABatchDoesWhatItsEventsWouldAlone(t *testing.T) {
	t.Parallel()
	s := Start(t)
	seeded.Run(t, 8, func(t *testing.T, r *rand.Rand) {
		name := fmt.Sprint("n", r.Uint32())
		batched, single := s.API.For(t).Account("b"+name), s.API.For(t).Account("s"+name)
		for _, api := range []API{batched, single} {
			api.Webhook("https://a.invalid", `"enabled":false`, `"filter":{"data":{"n":1}}`)
			api.Webhook("https://b.invalid", `"enabled":false`, `"channels":["eu"]`)
		}
		var events []string
		var alone []Response
		for range 60 {
			members := seeded.Pick(r, `"type":"a"`, `"type":"a"`, `"type":" b.c "`, `"Type":"a"`, `"type":"no good"`, `"type":7`) + "," +
				seeded.Pick(r, `"data":{"n":1}`, `"data" : { "n": 1.0, "s":"\"],{" }`, `"Data":{"n":2}`, `"d\u0061ta":{"domain":"A.example"}`, `"data":{}`, `"data":{}`,
					`"data":null`, `"data":[]`, `"data":{"a":`+strings.Repeat("[", 64)+strings.Repeat("]", 64)+"}") +
				seeded.Pick(r, "", "", "", `,"uid":"u1"`, `,"uid":"u2"`, `,"channels":["eu"]`, `,"channels":[null]`, `,"timestamp":"2026-03-04 09:15:02+01:00"`,
					`,"timestamp":"soon"`, `,"cert_id":7,"entity_id":"e"`, `,"colour":1`)
			key := seeded.Pick(r, "", "", "k1", "k2", " k3")
			events = append(events, inBatch("b"+name, fmt.Sprintf(`"idempotency_key":%q,%s`, key, members)))
			alone = append(alone, single.With("Idempotency-Key", key).Post("/events", "{"+members+"}"))
		}
		results := s.API.For(t).Post(batchPath, batchOf(events...)).Want(202).JSON("results").Array()
		for i, want := range alone {
			got := results[i]
			switch {
			case want.Status != 202 && (got.Get("status").Int() != int64(want.Status) || got.Get("error").Str == "" || got.Get("id").Exists()),
				want.Status == 202 && (got.Get("deliveries").Raw != want.Text("deliveries") || got.Get("replayed").Bool() != (want.Header.Get("Idempotent-Replayed") != "")):
				t.Errorf("%s gives %s, and alone %d %s", events[i], got.Raw, want.Status, want.Body)
			}
		}
		const stored = "data.#.[type,data,uid,channels,cert_id,domains,entity_id,idempotency_key,deliveries]"
		batched.Get("/events?limit=250").Has(stored, single.Get("/events?limit=250").Text(stored))
	})
}

func TestABatchReachesOnlyItsKeysAccounts(t *testing.T) {
	s, acme, receiver := setUp(t)
	acme.Webhook(receiver.URL, `"ordered":true`)
	other := s.API.Account("other")
	other.Do("PUT", "", `{"uid":"alias"}`).Want(200)
	const event = `"type":"a","data":{}`
	body := batchOf(inBatch(" acme", event), inBatch("alias", event), inBatch("nobody", event), "{"+event+"}", "null", `"text"`, inBatch("acme", `"type":"b","data":{}`))
	s.API.Post(batchPath, body).Want(202).Has("results.#.deliveries", "[1,0,1]", "results.#.status", "[404,422,422,422]", "results.3.error", "account: a value is required")
	own := s.API.As(acme.Post("/keys", `{"name":"k","role":"publisher"}`).Text("key"))
	own.Post(batchPath, body).Want(202).Has("results.1.error", `there is no account "alias"`)
	other.Get("/events").Has("data.#", "1")
	var types string
	for _, r := range receiver.Exactly(5) {
		types += r.Text("type") + " "
	}
	if types != "a b api_key.created a b " {
		t.Errorf("received %s", types)
	}
	s.API.Get("/metrics").Want(200, "sealpost_events_accepted_total 5\n")
}

func TestTheLimitsOfABatch(t *testing.T) {
	s, acme, _ := setUp(t)
	small := inBatch("acme", `"type":"a","data":{}`)
	times := func(n int, event string) string { return batchOf(strings.Repeat(event+",", n-1) + event) }
	sized := func(size int) string {
		return inBatch("acme", `"type":"a","data":{"a":"`+strings.Repeat("x", size-8)+`"}`)
	}
	s.API.Post(batchPath, times(1001, small)).Want(422, "at most 1000")
	s.API.Post(batchPath, times(11, sized(1<<20))).Want(413, "10 MiB")
	for body, status := range map[string]int{"": 422, "{}": 422, `{"events":null}`: 422, `{"events":{}}`: 422, "[" + small + "]": 400, `{"events":[` + small: 400, `{"events":[` + small + `],"x":1}`: 422} {
		s.API.Post(batchPath, body).Want(status)
	}
	s.API.Post(batchPath+"?account=acme", batchOf(small)).Want(422)
	s.API.Post(batchPath, batchOf()).Want(202).Has("results", "[]")
	acme.Get("/events").Has("data.#", "0")

	s.API.Post(batchPath, batchOf(sized(1<<20), sized(1<<20+1), small)).Want(202).Has("results.#.status", "[413]", "results.1.status", "413")
	s.API.Post(batchPath, times(1000, small)).Want(202).Has("results.#(id)#|#", "1000")
	for _, saved := range texttest.Saved("{\n\"events\": [\n" + small + "\n]\n}\n") {
		s.API.Post(batchPath, saved).Want(202).Has("results.0.deliveries", "0")
	}
}

func TestStopOnError(t *testing.T) {
	s, acme, _ := setUp(t)
	event := func(uid string) string { return inBatch("acme", `"type":"a","data":{},"uid":"`+uid+`"`) }
	stopping := func(events ...string) Response {
		return s.API.Post(batchPath, `{"stop_on_error":true,`+batchOf(events...)[1:]).Want(202)
	}
	stopping(event("a"), event("no good"), event("b")).Has("results.#.status", "[422,424]")
	stopping(event("c"), event("a"), event("d"), event("no good")).Has("results.#.status", "[409,424,424]")
	acme.Get("/events").Has("data.#.uid", `["c","a"]`)
}

func TestTheSameBatchSeveralTimesAtOnce(t *testing.T) {
	s, acme, _ := setUp(t)
	s.API.Account("other")
	var events []string
	for i := range 300 {
		events = append(events, inBatch([]string{"acme", "other"}[i%2], `"type":"a","data":{}`))
	}
	ids := make([]string, 6)
	var senders sync.WaitGroup
	for i := range ids {
		senders.Go(func() {
			ids[i] = s.API.With("Idempotency-Key", "k").Post(batchPath, batchOf(events...)).Want(202).Text("results.#.id")
		})
	}
	senders.Wait()
	for _, got := range ids {
		if got != ids[0] {
			t.Error("the repeats got other ids")
		}
	}
	acme.Get("/events?limit=250").Has("data.#", "150", "data.0.idempotency_key", "k:298")
}

func TestARepeatOfAnIgnoredReportStaysIgnored(t *testing.T) {
	_, api, _ := setUp(t)
	const failure = `{"kind":"certificate.renewal_failed","cert_id":1,"domains":["a.example"],"reason":"timeout"}`
	api.Post("/reports", failure).Want(202)
	repeat := api.With("Idempotency-Key", "second")
	ignored := repeat.Post("/reports", failure).Want(202).Has("event_ids.#", "0").Body
	api.Post("/reports", `{"kind":"certificate.issued","cert_id":1}`).Want(202)
	repeat.Post("/reports", failure).Want(202, ignored)
	api.Get("/certificates/1").Has("last_failure", "")
	api.With("Idempotency-Key", "third").Post("/reports", failure).Has("event_ids.#", "1")
}
