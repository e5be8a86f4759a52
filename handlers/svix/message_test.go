package svix_test

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestThePayloadArrivesAsItWasGiven(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL)
	const payload = `{"z":1.10,"big":9007199254740993,"s":"é \u00e9 <&> \/","a":{}}`
	created := app.Post("/msg", "\ufeff{\r\n"+`"eventType": " a.b ", "tags": ["x"], "payload": `+payload+"\r\n}").Want(202, `"payload":`+payload)
	got := receiver.Await(1)[0]
	if string(got.Body) != payload {
		t.Errorf("the body is %s", got.Body)
	}
	for _, name := range []string{"id", "timestamp", "signature"} {
		if value := got.Header.Get("svix-" + name); value == "" || value != got.Header.Get("webhook-"+name) {
			t.Errorf("the two names of %s differ: %v", name, got.Header)
		}
	}
	app.Get("/msg/"+created.Text("id")).Want(200, created.Body)
	app.Get("/msg/"+created.Text("id")+"?with_content=False").Has("payload", "{}")
	own := s.API.In("acme")
	own.Await(own.Delivery(created.Text("id")), "attempts.0.request.body", payload)
}

func TestARawPayloadKeepsItsWhiteSpace(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL)
	const raw = " {\n  \"id\": \"a b\",\r\n  \"list\": [ 1.10, { \"x\": 1 } ], \"domain\": \"a.example\"\n}\n"
	const compact = `{"id":"a b","list":[1.10,{"x":1}],"domain":"a.example"}`
	own, other := s.API.In("acme"), NewReceiver(t)
	own.Webhook(other.URL, `"filter":{"data":{"list":1.1}}`, `"scope":{"type":"domain","domain":"a.example"}`)
	app.Post("/msg", `{"eventType":"a","eventId":"m","payload":{},"transformationsParams":{"rawPayload":`+strconv.Quote(raw)+`}}`).Want(202, compact)
	if got := receiver.Await(1)[0]; string(got.Body) != raw || !verifies(t, app.Get("/endpoint/main/secret").Text("key"), got) {
		t.Errorf("the endpoint got %q", got.Body)
	}
	Contains(t, string(other.Await(1)[0].Body), `"data":`+compact+"}")
	own.Drain()
	for i, want := range []string{string(other.Requests()[0].Body), raw} {
		own.Get("/deliveries/"+own.Get("/deliveries?event_id=m").JSON("data.#.id").Array()[i].Str).Has("attempts.0.request.body", want)
	}
	own.Get("/events?q=a+b").Has("data.0.data", compact)
}

func TestAnIdempotencyKeyBelongsToItsCaller(t *testing.T) {
	s, app, _ := setUp(t)
	own := s.API.In("acme").With("Idempotency-Key", "order-17")
	first := own.Publish("order.placed", "{}")
	second := s.API.Post("/api/v1/keys", `{"name":"shipping"}`).Text("key")
	for _, publisher := range []API{app, app.As(second)} {
		publisher.With("Idempotency-Key", "order-17").Post("/msg", `{"eventType":"order.paid","payload":{}}`).Want(202)
	}
	own.Get("/events?q=order-17").Has("data.#.idempotency_key", `["order-17","order-17","order-17"]`)
	s.Clock.Advance(13 * time.Hour)
	app.With("Idempotency-Key", "order-17").Post("/msg", `{"eventType":"order.paid","payload":{}}`).Want(202)
	if own.Publish("order.placed", "{}") != first {
		t.Error("our own API has lost its key")
	}
}

func TestAnEndpointsAttemptsAreInTheOrderOfTime(t *testing.T) {
	_, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL)
	first := send(app, "first")
	send(app, "second")
	seen := app.Await("/attempt/endpoint/main", "data.#", "2").Text("prevIterator")
	app.Post("/msg/first/endpoint/main/resend", "").Want(202)
	app.Await("/attempt/endpoint/main?iterator="+seen, "data.#.msgId", `["`+first+`"]`)
	app.Get("/attempt/endpoint/main?limit=1").Has("data.0.triggerType", "1")
}

func TestAnEventIdIsUniqueWhileItsEventIsKept(t *testing.T) {
	s, app, receiver := setUp(t, func(c *server.Config) { c.Retention = server.Retention(24 * time.Hour) })
	addEndpoint(app, "main", receiver.URL)
	own := s.API.In("acme")
	first := send(app, "evt_1NG8Du2eZvKYlo2CUI79vXWy")
	app.Await("/attempt/endpoint/main", "data.#", "1")
	const repeat = `{"eventType":"a","payload":{},"eventId":"evt_1NG8Du2eZvKYlo2CUI79vXWy"}`
	app.Post("/msg", repeat).Want(409, "eventId: the event "+first)
	own.Post("/events", `{"type":"a","data":{},"uid":"evt_1NG8Du2eZvKYlo2CUI79vXWy"}`).Want(409, first)
	own.Get("/events/evt_1NG8Du2eZvKYlo2CUI79vXWy").Has("id", first, "uid", "evt_1NG8Du2eZvKYlo2CUI79vXWy")

	s.API.Account("other")
	other := in(s.API, "other")
	other.Do("GET", "/msg/evt_1NG8Du2eZvKYlo2CUI79vXWy", "").Want(404)
	other.Post("/msg", repeat).Want(202)
	own.Do("DELETE", "/events/evt_1NG8Du2eZvKYlo2CUI79vXWy/data", "").Want(204)
	app.Get("/msg").Has("data.0.payload", `{"expired":true}`)
	app.Post("/msg", repeat).Want(409)

	s.API.With("Idempotency-Key", "k").Post("/api/v1/app", `{"name":"x"}`).Want(201)
	s.Clock.Advance(48 * time.Hour)
	s.Restart(func() {})
	Eventually(t, "pruning", func() bool {
		return s.Count("SELECT (SELECT count(*) FROM event_aliases) + (SELECT count(*) FROM attempt_times) + (SELECT count(*) FROM replays)") == 0
	})
	app.Post("/msg", repeat).Want(202)
}

func TestASuccessIsReplayedForTwelveHours(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL)
	keyed := app.With("Idempotency-Key", "once")
	root := s.API.With("Idempotency-Key", "once")
	keyed.Post("/endpoint", `{"url":"wrong"}`).Want(422) // a failure uses no key up
	requests := []struct {
		api        API
		path, body string
	}{
		{keyed, "/msg", `{"eventType":"a","payload":{"n":1},"channels":["c"]}`},
		{keyed, "/endpoint", `{"url":"` + receiver.URL + `","eventTypes":["never"]}`},
		{keyed, "/endpoint/main/secret/rotate", `{}`},
		{keyed, "/endpoint/main/send-example", `{"eventType":"svix.ping"}`},
		{root, "/api/v1/app", `{"name":"Second"}`},
		{root, "/api/v1/auth/app-portal-access/acme", `{}`},
	}
	state := func() int {
		return s.Count("SELECT (SELECT count(*) FROM audit_entries) + (SELECT count(*) FROM events)")
	}
	before := state()
	var firsts []Response
	for _, request := range requests {
		answers := make([]Response, 4)
		var group sync.WaitGroup
		for i := range answers {
			group.Go(func() { answers[i], _ = request.api.Try("POST", request.path, request.body) })
		}
		group.Wait()
		for _, r := range answers {
			if r.Status/100 != 2 || r.Status != answers[0].Status || r.Body != answers[0].Body {
				t.Errorf("%s answers %d %s, and %d %s", request.path, answers[0].Status, answers[0].Body, r.Status, r.Body)
			}
		}
		firsts = append(firsts, answers[0])
	}
	s.Clock.Advance(11 * time.Hour)
	s.Restart(func() {})
	for i, request := range requests {
		if r := request.api.Post(request.path, request.body).Want(firsts[i].Status, firsts[i].Body); r.Header.Get("Idempotent-Replayed") == "" {
			t.Errorf("%s is not marked as a repeat", request.path)
		}
	}
	keyed.Post("/msg", `{"eventType":"b","payload":{"n":2}}`).Want(202).Has("id", firsts[0].Text("id"), "eventType", "a", "payload", "{}")
	if done := state() - before; done != len(requests) {
		t.Errorf("%d things were done for %d requests", done, len(requests))
	}
	for _, row := range EveryRow(t, s.DB) {
		for _, value := range row.Values {
			Lacks(t, value, firsts[5].Text("token"), firsts[5].Text("url"))
		}
	}
	otherKey := s.API.Post("/api/v1/keys", `{"name":"second","role":"admin"}`).Want(201).Text("key")
	root.As(otherKey).Post("/api/v1/auth/app-portal-access/acme", `{}`).Want(200).Lacks(firsts[5].Text("token"))

	s.Clock.Advance(time.Hour)
	before = state()
	for _, request := range requests {
		request.api.Post(request.path, request.body)
	}
	if done := state() - before; done != len(requests) {
		t.Errorf("after twelve hours, %d things were done for %d requests", done, len(requests))
	}
}

func TestListsTakeTheirFilters(t *testing.T) {
	s, app, receiver := setUp(t)
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		w.WriteHeader(map[string]int{"ok": 200, "failed": 404, "retrying": 503}[r.Text("id")])
	})
	own := s.API.In("acme")
	addEndpoint(app, "main", receiver.URL)
	own.Webhook(NewReceiver(t).URL) // not an endpoint, so no list has its attempts
	times := map[string]string{}
	sendAndWait := func(id, schedule string, fields ...string) {
		own.Do("PATCH", "/webhooks/main", `{"retry_schedule":`+schedule+`}`).Want(200)
		times[id] = url.QueryEscape(app.Get("/msg/" + send(app, id, fields...)).Text("timestamp"))
		app.Await("/attempt/msg/"+id, "data.#", "1")
	}
	sendAndWait("ok", "[]", `"channels":["c"]`)
	sendAndWait("failed", "[]")
	sendAndWait("retrying", "[100000]")
	own.Do("PATCH", "/webhooks/main", `{"ordered":true}`).Want(200)
	app.Post("/msg", `{"eventType":"other.type","eventId":"waiting","payload":{}}`).Want(202)

	for path, want := range map[string]string{
		"/msg?event_types=x,Other.Type":                              `["waiting"]`,
		"/msg?event_types=x&event_types=other.type":                  `["waiting"]`,
		"/msg?before=" + times["failed"]:                             `["ok"]`,
		"/msg?limit=2&after=" + times["ok"]:                          `["retrying","failed"]`, // the next ones, and not the newest
		"/msg?after=" + times["ok"] + "&before=" + times["retrying"]: `["failed"]`,
		"/endpoint/main/msg?status=0":                                `["ok"]`,
		"/endpoint/main/msg?status=1":                                `["waiting"]`,
		"/endpoint/main/msg?status=2":                                `["failed"]`,
		"/endpoint/main/msg?status=3":                                `["retrying"]`,
		"/endpoint/main/msg?status=4":                                `[]`,
		"/endpoint/main/msg?channel=c&event_types=user.signup":       `["ok"]`,
		"/endpoint/main/msg?after=" + times["retrying"]:              `["waiting"]`,
	} {
		app.Get(path).Has("data.#.eventId", want)
	}
	for query, want := range map[string]string{
		"status=0": "[200]", "status=2": "[503,404]", "status=1": "[]", "status_code_class=400": "[404]", "status_code_class=0": "[]",
		"channel=c": "[200]", "event_types=other.type": "[]", "after=" + times["retrying"]: "[503]", "before=" + times["failed"]: "[200]",
	} {
		app.Get("/attempt/endpoint/main?"+query).Has("data.#.responseStatusCode", want)
	}
	addEndpoint(app, "late", receiver.URL)
	app.Get("/attempt/msg/ok?endpoint_id=main").Has("data.#", "1")
	app.Get("/attempt/msg/ok?endpoint_id=late").Has("data.#", "0")
	app.Get("/msg/ok/attempt").Has("data.#", "1")
	app.Get("/msg/ok/endpoint/late/attempt").Has("data.#", "0")
	app.Post("/msg/ok/endpoint/late/resend", "").Want(404, "did not take this message")
	app.Get("/endpoint/main/stats").Want(200, `{"success":1,"fail":2,"pending":1,"sending":1,"canceled":0}`)
	app.Get("/endpoint/main/stats?until="+times["failed"]).Has("success", "1", "fail", "0")
}

func TestRecoveryTakesItsPeriod(t *testing.T) {
	_, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL, `"disabled":true`)
	for _, id := range []string{"early", "within", "late"} {
		send(app, id)
	}
	period := `{"since":"` + app.Get("/msg/within").Text("timestamp") + `","until":"` + app.Get("/msg/late").Text("timestamp") + `"}`
	app.Post("/endpoint/main/recover", period).Want(409, "enable it first")
	app.Do("PATCH", "/endpoint/main", `{"disabled":false}`).Want(200)
	app.Post("/endpoint/main/recover", period).Want(202)
	if got := receiver.Exactly(1)[0].Text("id"); got != "within" {
		t.Errorf("%s was recovered", got)
	}
	app.Await("/attempt/msg/within", "data.#.triggerType", "[1]")
}

func TestARetryAfterAResendIsScheduled(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.Answer(Status(500)).URL)
	s.API.In("acme").Do("PATCH", "/webhooks/main", `{"retry_schedule":[100000,0]}`).Want(200)
	send(app, "m")
	app.Await("/attempt/msg/m", "data.#", "1")
	app.Post("/msg/m/endpoint/main/resend", "").Want(202)
	app.Await("/attempt/endpoint/main", "data.#.triggerType", "[0,1,0]")
}

func TestErasingAResponseLeavesNoCopy(t *testing.T) {
	s, app, receiver := setUp(t)
	const private = "private-answer"
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		w.Header().Set("Location", "/"+private)
		w.WriteHeader(http.StatusFound)
		_, _ = w.Write([]byte(private))
	})
	addEndpoint(app, "main", receiver.URL)
	s.API.In("acme").Do("PATCH", "/webhooks/main", `{"retry_schedule":[]}`).Want(200)
	send(app, "m")
	send(app, "other", `"channels":["c"]`)
	app.Await("/attempt/endpoint/main", "data.#", "2")
	app.Do("DELETE", "/msg/other/content", "").Want(204)
	id := app.Get("/attempt/msg/m").Has("data.0.response", private).Text("data.0.id")
	app.Do("DELETE", "/msg/other/attempt/"+id+"/content", "").Want(404)
	app.Do("DELETE", "/msg/m/attempt/"+id+"/content", "").Want(204)
	app.Get("/attempt/endpoint/main").Has("data.#.response", `["EXPUNGED","EXPUNGED"]`, "data.#.responseStatusCode", "[302,302]")
	app.Get("/msg/m").Has("payload.id", "m")
	for _, row := range EveryRow(t, s.DB) {
		for _, value := range row.Values {
			Lacks(t, value, private)
		}
	}
	Contains(t, s.User("owner@example.com", models.RoleOwner, "acme").Open("/audit").Words(), "erased the response to attempt 1")
}

func TestAPageOfLargeMessagesEndsEarly(t *testing.T) {
	Slow(t)
	_, app, _ := setUp(t)
	for range 10 {
		app.Post("/msg?with_content=false", `{"eventType":"a","payload":{"s":"`+strings.Repeat("x", 1_000_000)+`"}}`).Want(202)
	}
	first := app.Get("/msg").Has("data.#", "8", "done", "false")
	app.Get("/msg?iterator="+first.Text("iterator")).Has("data.#", "2", "done", "true")
	app.Get("/msg?with_content=false").Has("data.#", "10")
}

func TestAFilterLooksThroughALongHistory(t *testing.T) {
	Slow(t)
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL)
	own := s.API.In("acme")
	for _, id := range []string{"first", "middle"} { // each is followed by more than one step reads
		send(app, id)
		own.PublishMany(2100)
		own.Drain()
	}
	send(app, "last")
	own.Drain()
	app.Get("/endpoint/main/stats").Has("success", "4203")
	for list, member := range map[string]string{"/msg?": "eventId", "/endpoint/main/msg?": "eventId", "/attempt/endpoint/main?with_msg=true&": "msg.eventId"} {
		path, ids := list+"event_types=user.signup&limit=2&iterator=", "data.#."+member
		page := app.Get(path).Has(ids, `["last","middle"]`, "done", "false")
		page = app.Get(path+page.Text("iterator")).Has(ids, `["first"]`, "done", "true")
		app.Get(path+page.Text("prevIterator")).Has(ids, `["last","middle"]`, "done", "true")
	}
}
