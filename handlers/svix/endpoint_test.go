package svix_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	sdk "github.com/svix/svix-webhooks/go"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func verifies(t *testing.T, secret string, r Request) bool {
	t.Helper()
	verifier, err := sdk.NewWebhook(secret)
	Must(t, err)
	return verifier.VerifyIgnoringTimestamp(r.Body, r.Header) == nil
}

func TestBothGenerationsOfNamesWork(t *testing.T) {
	_, app, receiver := setUp(t)
	for uid, fields := range map[string]string{
		"old":  `"filterTypes":["wanted"],"rateLimit":50,"version":1`,
		"new":  `"eventTypes":["wanted"],"throttleRate":50`,
		"both": `"eventTypes":["wanted"],"filterTypes":null,"throttleRate":null,"rateLimit":50`,
	} {
		addEndpoint(app, uid, receiver.URL, fields)
		app.Get("/endpoint/"+uid).Has("eventTypes", `["wanted"]`, "filterTypes", `["wanted"]`, "throttleRate", "50", "rateLimit", "50")
	}
	app.Do("PATCH", "/endpoint/old", `{"rateLimit":100000}`).Want(200).Has("rateLimit", "65535", "throttleRate", "65535")
	app.Get("/msg/"+send(app, "unwanted")+"/endpoint").Has("data.#", "0")
	app.Do("PATCH", "/endpoint/new", `{"filterTypes":null,"rateLimit":null}`).Want(200, `"eventTypes":null`, `"throttleRate":null`)
	app.Get("/msg/"+send(app, "any")+"/endpoint").Has("data.#.uid", `["new"]`)
}

func TestChannelsMustOverlap(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "all", receiver.URL)
	addEndpoint(app, "eu", receiver.URL, `"channels":["eu","eu_2"]`)
	own := s.API.In("acme")
	own.Webhook(receiver.URL, `"format":"svix","uid":"us","channels":[" us "]`)
	for channels, want := range map[string]string{
		`null`: `["all"]`, `["EU"]`: `["all"]`, `["eu_2","x"]`: `["eu","all"]`, `["us","eu"]`: `["us","eu","all"]`,
	} {
		viaSvix := app.Post("/msg", `{"eventType":"a","payload":{},"channels":`+channels+`}`).Want(202).Text("id")
		viaOwn := own.Post("/events", `{"type":"a","data":{},"channels":`+channels+`}`).Want(202).Text("id")
		for _, id := range []string{viaSvix, viaOwn} {
			app.Get("/msg/"+id+"/endpoint").Has("data.#.uid", want)
			own.Post("/webhooks/us/preview", `{"event_id":"`+id+`"}`).Want(200,
				map[bool]string{true: `"matched"`, false: `"not_in_channel"`}[strings.Contains(want, "us")])
		}
	}
	app.Get("/msg?channel=eu").Has("data.#.channels", `[["us","eu"],["us","eu"]]`)
	app.Get("/msg?channel=e_").Has("data.#", "0")
	own.Get("/events?q=eu_2").Has("data.#.channels", `[["eu_2","x"],["eu_2","x"]]`)
	own.Post("/reports", `{"kind":"domain.created","domains":["a.example"]}`).Want(202).Has("deliveries", "1")
	own.Post("/webhooks/us/preview", `{"event_type":"a"}`).Has("verdict", "matched")
}

func TestAnEndpointsUid(t *testing.T) {
	s, app, receiver := setUp(t)
	first, numbered := addEndpoint(app, "main", receiver.URL), addEndpoint(app, "1", receiver.URL)
	app.Get("/endpoint/1").Has("id", numbered)
	s.API.In("acme").Do("DELETE", "/webhooks/1", "").Want(409, first, numbered) // there it may be a number too
	s.API.In("acme").Get("/webhooks/main").Has("id", first)
	for _, taken := range []string{"main", first} {
		app.Do("PATCH", "/endpoint/1", `{"uid":"`+taken+`"}`).Want(409, first)
	}
	s.API.Account("other").Webhook(receiver.URL, `"uid":"main"`)
	app.Do("DELETE", "/endpoint/main", "").Want(204)
	s.API.In("acme").Get("/webhooks/1").Has("id", numbered, "uid", "1")
	app.Do("PATCH", "/endpoint/1", `{"uid":"main"}`).Want(200)
	app.Get("/endpoint/main").Has("id", numbered)
}

func TestOnlyASecretThatWasNeverShownOnceCanBeRead(t *testing.T) {
	s, app, receiver := setUp(t)
	own := s.API.In("acme")
	standard := own.Webhook(receiver.URL)
	path := "/endpoint/" + standard.ID
	app.Get("/endpoint").Has("data.#", "0")
	app.Do("GET", path+"/secret", "").Want(404, "standard format")
	app.Do("PUT", path, `{"url":"`+receiver.URL+`"}`).Want(409, "standard format")

	setFormat := func(format string) {
		own.Do("PATCH", standard.Path, `{"format":"`+format+`"}`).Want(200).Lacks("whsec_")
	}
	setFormat("svix")
	app.Do("PATCH", path, `{"description":"edited"}`).Want(200)
	app.Do("GET", path+"/secret", "").Want(403, "rotate it")
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	owner.Open("/service-webhooks/"+standard.ID+"/settings").Want(200, "was shown once").Lacks("Show secret")
	owner.Submit("/service-webhooks/" + standard.ID + "/secret").Want(403).Lacks(standard.Secret)
	send(app, "kept")
	if !verifies(t, standard.Secret, receiver.Await(1)[0]) {
		t.Error("the change of format has changed the secret")
	}

	app.Post(path+"/secret/rotate", "{}").Want(204)
	rotated := app.Get(path + "/secret").Lacks(standard.Secret).Text("key")
	own.Get(standard.Path).Lacks(rotated)
	owner.Open("/service-webhooks/"+standard.ID+"/settings").Want(200, "Show secret").Lacks(rotated)
	owner.Submit("/service-webhooks/"+standard.ID+"/secret").Want(200, rotated).Lacks("will not be shown again")
	audit := owner.Open("/audit").Lacks(rotated).Words()
	if strings.Count(audit, "read the secret of") != 2 {
		t.Errorf("two reads are not in: %s", audit)
	}

	setFormat("standard")
	setFormat("svix")
	app.Do("GET", path+"/secret", "").Want(403)
	Lacks(t, s.Log.String(), standard.Secret, rotated)
}

func TestAnEndpointMovesWithItsSecret(t *testing.T) {
	_, app, receiver := setUp(t)
	const key, next = "MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "C2FVsBQIhrscChlQIMV+b5sSYspob7oD"
	app.Post("/endpoint", `{"uid":"main","url":"`+receiver.URL+`","secret":"`+key+`"}`).Want(201).Lacks(key)
	app.Get("/endpoint/main/secret").Has("key", "whsec_"+key)
	app.Post("/endpoint/main/secret/rotate", `{"key":" whsec_`+next+`"}`).Want(204)
	send(app, "overlap")
	app.Await("/attempt/msg/overlap", "data.#", "1")
	app.Post("/endpoint/main/secret/rotate", `{"key":"`+key+`","gracePeriodSeconds":0}`).Want(204)
	send(app, "alone")
	got := receiver.Await(2)
	if !verifies(t, key, got[0]) || !verifies(t, next, got[0]) || !verifies(t, key, got[1]) || verifies(t, next, got[1]) {
		t.Errorf("the signatures are %v and %v", got[0].Header, got[1].Header)
	}
}

func TestHeaderValuesAreWriteOnly(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL, `"headers":{"X-One":"value-1","X-Two":"value-2","X-Gone":"value-3"}`)
	app.Do("PATCH", "/endpoint/main/headers", `{"headers":{"x-two":"value-4","x-gone":null}}`).Want(204)
	read := app.Get("/endpoint/main/headers").Has("headers", "{}", "sensitive", `["X-One","x-two"]`)
	app.Do("PUT", "/endpoint/main/headers", strings.Replace(read.Body, "{}", `{"X-New":"value-5"}`, 1)).Want(204)
	app.Do("PATCH", "/endpoint/main/headers", `{"headers":{"Svix-Signature":"x"}}`).Want(422, "set by the svix format")
	event := send(app, "m")
	got := receiver.Await(1)[0].Header
	if got.Get("X-One") != "value-1" || got.Get("X-Two") != "value-4" || got.Get("X-New") != "value-5" || got["X-Gone"] != nil {
		t.Errorf("the headers are %v", got)
	}
	own := s.API.In("acme")
	own.Await(own.Delivery(event), "state", "succeeded").Lacks("value-")
	app.Do("PUT", "/endpoint/main/headers", `{"headers":{}}`).Want(204)
	app.Get("/endpoint/main/headers").Has("sensitive", "[]")
}

func TestRetriesFollowSvixsSchedule(t *testing.T) {
	s, app, receiver := setUp(t)
	receiver.Answer(Status(http.StatusGone)) // which would disable a webhook in the standard format
	addEndpoint(app, "main", receiver.URL)
	send(app, "m")
	for i, wait := range []time.Duration{5 * time.Second, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour, 5 * time.Hour, 10 * time.Hour, 10 * time.Hour} {
		attempts := app.Await("/attempt/msg/m", "data.#", string(rune('1'+i)))
		next := app.Get("/msg/m/endpoint").Has("data.0.status", "3", "data.0.statusText", "sending").JSON("data.0.nextAttempt").Time()
		if got := next.Sub(attempts.JSON("data.0.timestamp").Time()); got < wait || got > wait+wait/10+Patience {
			t.Errorf("wait %d is %s, want %s", i+1, got, wait)
		}
		s.Clock.Advance(next.Sub(s.Clock.Now()))
	}
	app.Await("/msg/m/endpoint", "data.0.statusText", "fail").Has("data.0.nextAttempt", "", "data.0.disabled", "false")
	app.Get("/endpoint/main/stats").Has("success", "0", "fail", "8", "sending", "0")
}
