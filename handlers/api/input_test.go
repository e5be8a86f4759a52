package api_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
	"github.com/sealpost/sealpost/models"
)

func setUp(t *testing.T, options ...func(*server.Config)) (*Server, API, *Receiver) {
	t.Helper()
	t.Parallel()
	s := Start(t, options...)
	return s, s.API.Account("acme"), NewReceiver(t)
}

func nested(levels int) string {
	return `{"type":"a","data":` + strings.Repeat(`{"a":`, levels) + "1" + strings.Repeat("}", levels+1)
}

func sized(bytes int) string {
	const frame = `{"type":"a","data":{"pad":"%s"}}`
	return fmt.Sprintf(frame, strings.Repeat("x", bytes-len(frame)+2))
}

func TestBadInputIsNamedAndNothingIsStored(t *testing.T) {
	s, api, receiver := setUp(t)
	existing := api.Webhook(receiver.URL, `"format":"vanitycert"`, `"secret":"a plain secret"`, `"headers":{"webhook-id":"x"}`)
	with := func(members string) string { return `{"url":"` + receiver.URL + `",` + members + `}` }
	var manyHeaders []string
	for i := range 21 {
		manyHeaders = append(manyHeaders, fmt.Sprintf(`"X-%d":"v"`, i))
	}
	audited := s.Count("SELECT count(*) FROM audit_entries")
	for _, c := range []struct {
		route, body string
		status      int
		want        string
	}{
		{"POST /events", `{"type":"a","data":{`, 400, "ends too soon"},
		{"POST /events", `{"type":"a","data":{}} x`, 400, "more after the object"},
		{"POST /events", `{"type":a}`, 400, "at byte 9"},
		{"POST /events", `[]`, 400, "must be a JSON object"},
		{"POST /events", "{\"type\":\"a\",\"data\":{\"s\":\"\xff\"}}", 400, "UTF-8"},
		{"POST /events", ``, 422, "type: a value is required"},
		{"POST /events", `{"type":"a"}`, 422, "data: a value is required"},
		{"POST /events", `{"type":"a","data":[]}`, 422, "data: enter a JSON object"},
		{"POST /events", `{"type":"a","data":null}`, 422, "data: enter a JSON object"},
		{"POST /events", `{"type":7,"data":{}}`, 422, "type: expected a string"},
		{"POST /events", `{"type":"a b","data":{}}`, 422, "is not an event type"},
		{"POST /events", `{"type":"a.*","data":{}}`, 422, "is not an event type"},
		{"POST /events", `{"type":"a\r\nX: y","data":{}}`, 422, "is not an event type"},
		{"POST /events", `{"type":"a","data":{},"payload":1}`, 422, "payload: unknown field"},
		{"POST /events", `{"type":"a","data":{},"timestamp":"yesterday"}`, 422, "timestamp: expected an RFC 3339 time"},
		{"POST /events", `{"type":"a","data":{},"timestamp":"9999-12-31T23:59:59-12:00"}`, 422, "timestamp: enter a time after"},
		{"POST /events", `{"type":"a","data":{},"timestamp":"2026-03-04 10:00:00"}`, 422, "timestamp: the time has no time zone"},
		{"POST /events", `{"type":"a","data":{},"timestamp":"03/04/2026 10:00 UTC"}`, 422, "timestamp: the day and the month"},
		{"POST /events", `{"type":"a","data":{},"timestamp":""}`, 422, "timestamp: expected an RFC 3339 time"},
		{"POST /events", `{"timestamp":"2026-03-04 10:00Z","type":7,"data":{}}`, 422, "type: expected a string"},
		{"POST /events", "{\n\"type\":a}", 400, "on line 2"},
		{"POST /portal_links", `{"colour":"red"}`, 422, "colour: unknown field"},
		{"POST /portal_links", `read_only=true`, 400, "send read_only as a member of a JSON object"},
		{"POST /portal_links", `"{\"read_only\":true}"`, 400, "send read_only as"},
		{"POST /portal_links", `[{"Embed":true}]`, 400, "send embed as"},
		{"POST /portal_links?read_only=true", "{}", 400, "send read_only as"},
		{"POST /deliveries/dlv_x/resend", `{"now":true}`, 422, "now: unknown field"},
		{"GET /deliveries?until=2026-03-04", "", 422, "until: the date has no time of day"},
		{"POST /events", `{"type":"a","data":{},"cert_id":1.5}`, 422, "cert_id: an id is"},
		{"POST /events", `{"type":"a","data":{},"entity_id":"a\u0000"}`, 422, "entity_id: an id is"},
		{"POST /events", `{"type":"a","data":{},"domains":["not a domain"]}`, 422, "is not a domain name"},
		{"POST /events", nested(65), 422, "nesting"},
		{"POST /events", nested(100_000), 422, "nesting"},
		{"POST /events", sized(1<<20 + 1), 413, "1 MiB"},

		{"POST /webhooks", `{}`, 422, "url: a value is required"},
		{"POST /webhooks", `{"url":"example.com/hook"}`, 422, "url: enter a full http or https URL"},
		{"POST /webhooks", `{"url":"ftp://receiver.invalid"}`, 422, "url: enter a full"},
		{"POST /webhooks", `{"url":"http://receiver.invalid/a b"}`, 422, "url: remove the spaces"},
		{"POST /webhooks", `{"url":"http://receiver.invalid:99999"}`, 422, "url: the port"},
		{"POST /webhooks", `{"url":"http://a..invalid"}`, 422, "is not a host name"},
		{"POST /webhooks", `{"url":"http://me:hunter2%@receiver.invalid"}`, 422, "in the user name and password, write a %"},
		{"POST /webhooks", `{"url":"http://receiver.invalid/` + strings.Repeat("x", 2048) + `"}`, 422, "at most 2048"},
		{"POST /webhooks", `{"url":"https://inbox.sealpost.invalid/inb_x"}`, 422, "no such test inbox"},
		{"POST /webhooks", with(`"format":"stripe"`), 422, "use one of standard, bbserver"},
		{"POST /webhooks", with(`"event_types":[]`), 422, "event_types"},
		{"POST /webhooks", with(`"event_types":["a*"]`), 422, "event_types"},
		{"POST /webhooks", with(`"event_types":"a"`), 422, "event_types: expected an array"},
		{"POST /webhooks", with(`"scope":{"type":"planet"}`), 422, "use all, cert_id or domain"},
		{"POST /webhooks", with(`"scope":{"type":"cert_id"}`), 422, "needs a cert_id"},
		{"POST /webhooks", with(`"scope":{"type":"cert_id","cert_id":-1}`), 422, "scope: an id is"},
		{"POST /webhooks", with(`"scope":{"type":"domain","domain":"a.*.com"}`), 422, "not a domain name"},
		{"POST /webhooks", with(`"scope":{"type":"all","domain":"a.com"}`), 422, "takes no cert_id or domain"},
		{"POST /webhooks", with(`"secret":"hunter2"`), 422, "whsec_"},
		{"POST /webhooks", with(`"secret":"","format":"bbserver"`), 422, "needs a secret"},
		{"POST /webhooks", with(`"secret":"  ","format":"vanitycert"`), 422, "only white space"},
		{"POST /webhooks", with(`"secret":"hunter2é","format":"brandssl"`), 422, "plain ASCII"},
		{"POST /webhooks", with(`"headers":{"Webhook-Signature":"hunter2"}`), 422, "set by the standard format"},
		{"POST /webhooks", with(`"headers":{"transfer-encoding":"hunter2"}`), 422, "belongs to the connection"},
		{"POST /webhooks", with(`"headers":{"X-A":"hunter2\r\nX-B: y"}`), 422, "one line"},
		{"POST /webhooks", with(`"headers":{"Bearer hunter2":"v"}`), 422, "for a name, use"},
		{"POST /webhooks", with(`"headers":{"X-A":"1","x-a":"2"}`), 422, "given twice"},
		{"POST /webhooks", with(`"headers":{` + strings.Join(manyHeaders, ",") + `}`), 422, "at most 20 headers"},
		{"POST /webhooks", with(`"timeout_seconds":0`), 422, "from 1 to 30"},
		{"POST /webhooks", with(`"timeout_seconds":1e99`), 422, "timeout_seconds: expected a whole number"},
		{"POST /webhooks", with(`"disable_after":-1`), 422, "disable_after"},
		{"POST /webhooks", with(`"rate_limit":-1`), 422, "rate_limit"},
		{"POST /webhooks", with(`"retry_schedule":[-5]`), 422, "retry_schedule"},
		{"POST /webhooks", with(`"description":"a\u0000b"`), 422, "control characters"},
		{"POST /webhooks", with(`"ca_cert":"junk"`), 422, "ca_cert"},
		{"PATCH " + existing.Path, `{"format":"standard"}`, 422, "give a new secret along with the format"},
		{"PATCH " + existing.Path, `{"format":"standard"}`, 422, "webhook-id is set by the standard format"},
		{"PATCH " + existing.Path, `{"description":"new","url":""}`, 422, "url: a value is required"},
		{"POST " + existing.Path + "/rotate_secret", `{"overlap_seconds":-1}`, 422, "overlap_seconds"},
		{"POST " + existing.Path + "/test", `{"event_type":"no.such"}`, 422, "the catalogue has no type"},
		{"POST " + existing.Path + "/recover", `{"since":5}`, 422, "since"},

		{"PUT ", `{"number":0}`, 422, "number"},
		{"PUT %20x", `{}`, 422, "1 to 128"},
		{"POST x/events", `{"type":"a","data":{}}`, 404, `no account \"acmex\"`},
		{"POST /keys", `{}`, 422, "name"},
		{"POST /keys", `{"name":"k","role":"admin"}`, 422, "role"},
		{"POST /keys", `{"name":"k","prefix":"a b"}`, 422, "prefix"},
		{"GET /deliveries?limit=251", "", 422, "limit: expected number <= 250"},
		{"GET /deliveries?since=x", "", 422, "since: expected an RFC 3339 time"},
		{"GET /deliveries?limit=many", "", 422, "limit"},
		{"GET /deliveries?cursor=!", "", 422, "cursor"},
		{"GET /deliveries?state=lost", "", 422, "state"},
		{"GET /deliveries?status=teapot", "", 422, "status"},
		{"GET /deliveries?webhook_id=%00", "", 400, "NUL"},
		{"GET /webhooks/%ff", "", 400, "UTF-8"},
		{"GET /deliveries/dlv_nonsense", "", 404, "no delivery"},
		{"GET /nothing", "", 404, "no such route"},
		{"DELETE /events", "", 405, "GET, POST"},
	} {
		method, path, _ := strings.Cut(c.route, " ")
		if r := api.Do(method, path, c.body).Want(c.status, c.want).Lacks("hunter2"); r.Header.Get("Content-Type") != "application/problem+json" {
			t.Errorf("%s: the answer is %s", c.route, r.Header.Get("Content-Type"))
		}
	}
	if s.Count("SELECT count(*) FROM events") != 0 || s.Count("SELECT count(*) FROM audit_entries") != audited {
		t.Error("bad input changed something")
	}
	api.Post("/webhooks", `{"url":"x","timeout_seconds":31}`).Has("errors.#.location", `["url","timeout_seconds"]`)
}

func TestInputAtTheLimitsIsDelivered(t *testing.T) {
	_, api, receiver := setUp(t, func(c *server.Config) { c.MaxWebhooks = 1 })
	api.Webhook(receiver.URL)
	api.Post("/webhooks", `{"url":"`+receiver.URL+`"}`).Want(422, "limit of 1 webhook")
	api.Post("/events", nested(64)).Want(202)
	api.Post("/events", `{"type":"a","data":{"cert_id":"\u0000","domain":"\u0000","issue_history_id":"\u0000"}}`).Want(202)
	for range 9 {
		api.Post("/events", sized(1<<20)).Want(202)
	}
	if got := receiver.Await(11); len(got[10].Body) < 1<<20 {
		t.Errorf("the last body has %d bytes", len(got[10].Body))
	}
	first := api.Get("/events").Has("data.#", "8")
	api.Get("/events?cursor="+first.Text("next_cursor")).Has("data.#", "3", "next_cursor", "")
}

func TestInputAsPeopleSaveIt(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Post("/webhooks", `{"url":"  `+receiver.URL+` \r\n","format":" Standard ","event_types":[" A.b ","A.b"],
		"scope":{"type":"Domain","domain":" BÜCHER.example. "}}`).Want(201).
		Has("url", receiver.URL, "format", "standard", "event_types", `["A.b"]`, "scope.domain", "xn--bcher-kva.example")
	ids := map[string]bool{}
	for _, saved := range texttest.Saved("{\n  \"type\": \" a.b \",\n  \"data\": {\n    \"domain\": \"Bücher.example\",\n    \"s\": \"\\u00e9 🎉\"\n  }\n}\n") {
		ids[api.With("Idempotency-Key", "same").Post("/events", saved).Want(202).Text("id")] = true
	}
	if got := receiver.Exactly(1)[0].Text("data"); len(ids) != 1 || got != `{"domain":"Bücher.example","s":"\u00e9 🎉"}` {
		t.Errorf("%d events, with the data %s", len(ids), got)
	}
}

func TestTimesInAnySpellingWhereverOneIsTaken(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook, owner := api.Webhook(receiver.URL, `"enabled":false`), s.User("owner@example.com", models.RoleOwner, "acme")
	const want = "2026-03-04T10:00:00Z"
	for i, spelled := range []string{`"2026-03-04 10:00:00.000000+00:00"`, `"Wed, 04 Mar 2026 11:00:00 +0100"`, `"Mar  4 10:00:00 2026 GMT"`, `1772618400`} {
		event := api.With("Idempotency-Key", "same").Post("/events", `{"type":"a","data":{"n":1.10},"Timestamp":`+spelled+`}`).Want(202).Text("id")
		api.Get("/events/"+event).Has("timestamp", want, "data", `{"n":1.10}`)
		api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","cert_id":%d,"domains":["a.com"],"issued_at":%s,"expires_at":"2999-01-01 00:00 UTC"}`, i+1, spelled)).Want(202)
		api.Get(fmt.Sprint("/certificates/", i+1)).Has("issued_at", want, "expires_at", "2999-01-01T00:00:00Z")
		query := "?until=" + url.QueryEscape(strings.Trim(spelled, `"`))
		api.Get("/deliveries"+query).Has("data.#", "0")
		owner.Open("/deliveries" + query).Want(200).Lacks("dlv_")
	}
	api.Get("/deliveries?since=2026-03-04T11:00:00+01:00").Has("data.#", "5") // the + arrives as a space
	owner.Open("/deliveries?since=4+March+2026").Want(200, "dlv_")
	api.Post(webhook.Path+"/recover", `{"enable":true,"since":"2999-01-01 00:00:00 UTC"}`).Want(202).Has("total", "0")
}

func TestRouteWithoutFieldsTakesAnyEmptyBody(t *testing.T) {
	_, api, _ := setUp(t)
	for _, body := range []string{"", "{}", " { }\r\n", "null"} {
		api.Post("/portal_links", body).Want(201)
	}
}

func TestEntityIDIsANumberWhenItIsAnInteger(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.URL, `"format":"openprovider"`, `"ordered":true`)
	for i, c := range [][2]string{{`4242`, `4242`}, {`"4242"`, `4242`}, {`0`, `0`}, {`98765432109876543210`, `98765432109876543210`}, {`"007"`, `"007"`}, {`"1e3"`, `"1e3"`}} {
		api.Post("/events", `{"type":"a","data":{},"entity_id":`+c[0]+`}`).Want(202)
		Contains(t, string(receiver.Await(i + 1)[i].Body), `"entityId":`+c[1]+`}`)
	}
}

func TestClientThatSendsAllBeforeItReadsLearnsOfTheLimit(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.API.Account("acme")
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+"/api/v1/accounts/acme/events", bytes.NewReader(make([]byte, 15<<20)))
	Must(t, err)
	request.Header.Set("Authorization", "Bearer "+AdminKey)
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", request.URL.Host)
	Must(t, err)
	defer conn.Close()
	Must(t, request.Write(conn))
	answer, err := http.ReadResponse(bufio.NewReader(conn), request)
	Must(t, err)
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusRequestEntityTooLarge {
		t.Errorf("the answer is %s", answer.Status)
	}
}
