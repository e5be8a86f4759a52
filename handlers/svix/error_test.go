package svix_test

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestBadAndUnsupportedInputIsRejectedByName(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL)
	const message = `POST /app/acme/msg {"eventType":"a","payload":{},`
	const endpoint = `PATCH /app/acme/endpoint/main `
	const access = `POST /auth/app-portal-access/acme `
	before := s.Count("SELECT count(*) FROM audit_entries")
	for request, location := range map[string]string{
		message + `"deliverAt":"2030-01-01T00:00:00Z"}`:                         "body deliverAt",
		message + `"payloadRetentionPeriod":0}`:                                 "body payloadRetentionPeriod",
		message + `"payloadRetentionHours":-1}`:                                 "body payloadRetentionHours",
		message + `"transformationsParams":{"rawPayload":"a,b"}}`:               "body transformationsParams rawPayload",
		message + `"transformationsParams":{"rawPayload":" []"}}`:               "body transformationsParams rawPayload",
		message + `"transformationsParams":{"rawPayload":""}}`:                  "body transformationsParams rawPayload",
		message + `"transformationsParams":{"headers":{"content-type":"a/b"}}}`: "body transformationsParams headers",
		message + `"transformationsParams":{"script":1}}`:                       "body transformationsParams",
		message + `"channels":["a","b","c","d","e","f"]}`:                       "body channels",
		message + `"eventId":"a/b"}`:                                            "body eventId",
		message + `"event_id":"a"}`:                                             "body event_id",
		message:                                                                 "body",
		`POST /app/acme/msg {"payload":{}}`:                                     "body eventType",
		`POST /app/acme/msg {"eventType":"a","payload":[]}`:                     "body payload",
		message + `"transformationsParams":{"rawPayload":"{\"a\":` + strings.Repeat("[", 70) + strings.Repeat("]", 70) + `}"}}`: "body transformationsParams rawPayload",

		endpoint + `{"filter_types":["a"]}`:                   "body filter_types",
		endpoint + `{"filterTypes":[]}`:                       "body filterTypes",
		endpoint + `{"eventTypes":["a b"]}`:                   "body eventTypes",
		endpoint + `{"eventTypes":["a"],"filterTypes":["b"]}`: "body filterTypes",
		endpoint + `{"channels":[]}`:                          "body channels",
		endpoint + `{"channels":["a b"]}`:                     "body channels",
		endpoint + `{"rateLimit":-1}`:                         "body rateLimit",
		endpoint + `{"disabled":"yes"}`:                       "body disabled",
		endpoint + `{"secret":null}`:                          "body secret",
		endpoint + `{"secret":"short"}`:                       "body secret",
		`PUT /app/acme/endpoint/main {}`:                      "body url",
		`PUT /app/acme/endpoint/main/headers {}`:              "body headers",

		`POST /app/acme/endpoint/main/secret/rotate {"key":"whsk_AAAA"}`:                                            "body key",
		`POST /app/acme/endpoint/main/secret/rotate {"gracePeriodSeconds":-1}`:                                      "body gracePeriodSeconds",
		`POST /app/acme/endpoint/main/recover {}`:                                                                   "body since",
		`POST /app/acme/endpoint/main/recover {"since":"2026-03-04 10:00:00+00:00","until":"2026-03-03T10:00:00Z"}`: "body until",
		`POST /app/acme/endpoint/main/send-example {"eventType":"a","exampleIndex":1}`:                              "body exampleIndex",

		`POST /app {"name":" "}`:                  "body name",
		`POST /app {"name":"a","throttleRate":5}`: "body throttleRate",
		`PATCH /app/acme {"rateLimit":5}`:         "body rateLimit",
		`PUT /app/a%20b {"name":"a"}`:             "path app_id",
		`POST /event-type {"name":"a"}`:           "body description",

		access + `{"capabilities":["ViewBase","ViewEndpointSecret"]}`: "body capabilities",
		access + `{"capabilities":[]}`:                                "body capabilities",
		access + `{"expiry":60}`:                                      "body expiry",
		access + `{"read_only":true}`:                                 "body read_only",

		`GET /app?exclude_apps_with_no_endpoints=true`: "query exclude_apps_with_no_endpoints",
		`GET /app?limit=251`:                           "query limit",
		`GET /app?order=up`:                            "query order",
		`GET /app?iterator=acme`:                       "query iterator",
		`GET /app/acme/msg?event_types=%7B'a.b'%7D`:    "query event_types",
		`GET /app/acme/msg?channel=a+b`:                "query channel",
		`GET /app/acme/msg?tag=a`:                      "query tag",
		`GET /app/acme/msg?before=soon`:                "query before",
		`GET /app/acme/endpoint/main/msg?status=9`:     "query status",
	} {
		method, rest, _ := strings.Cut(request, " ")
		path, body, _ := strings.Cut(rest, " ")
		r := s.API.Do(method, "/api/v1"+path, body).Want(422).Has("detail.#", "1", "detail.0.loc", `["`+strings.ReplaceAll(location, " ", `","`)+`"]`)
		if r.Text("detail.0.msg") == "" || !strings.HasPrefix(r.Text("detail.0.type"), "value_error") {
			t.Errorf("%s: %s", request, r.Body)
		}
	}
	if s.Count("SELECT count(*) FROM audit_entries") != before || s.Count("SELECT count(*) FROM events") != 0 {
		t.Error("a request that was refused has changed something")
	}
}

func TestWhatChangesNothingIsIgnored(t *testing.T) {
	s, app, _ := setUp(t, func(c *server.Config) { Must(t, c.Retention.UnmarshalText([]byte("365d"))) })
	send(app, "m", `"tags":["a"],"deliverAt":null,"application":null,"transformationsParams":null,"payloadRetentionPeriod":90,"payloadRetentionHours":null`)
	s.API.Post(grant, "[]").Want(200)
	s.API.Get("/api/v1/app/?exclude_apps_with_no_endpoints=false&iterator=").Has("data.#", "1")
}

func TestOtherErrorsHaveACodeAndADetail(t *testing.T) {
	s, app, _ := setUp(t)
	publisher := app.As(s.API.Post("/api/v1/keys", `{"name":"p"}`).Text("key"))
	for code, r := range map[string]Response{
		"authentication_failed": app.As("").Do("GET", "", "").Want(401),
		"insufficient access":   publisher.Do("GET", "/endpoint", "").Want(403, "publisher role"),
		"not_found":             app.Do("GET", "/endpoint/none", "").Want(404),
		"payload_too_large":     app.Post("/msg", strings.Repeat(" ", 1<<20+1)).Want(413),
		"generic_error":         app.Do("GET", "/msg/%00", "").Want(400),
		"not_implemented":       app.Do("GET", "/endpoint/main/transformation/", "").Want(404, "GET /api/v1/app/acme/endpoint/main/transformation"),
	} {
		if r.Has("code", code); r.Text("detail") == "" {
			t.Errorf("%s has no detail", r.Body)
		}
	}
	// An empty id must not delete anything, or lead in circles.
	for _, path := range []string{"/api/v1/app/", "/api/v1/app", "/api/v1/app/acme/endpoint/"} {
		if r := s.API.Do("DELETE", path, "").Want(405); r.Header.Get("Allow") != "GET, POST" {
			t.Errorf("%s allows %s", path, r.Header.Get("Allow"))
		}
	}
}
