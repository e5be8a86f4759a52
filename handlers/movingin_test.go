package handlers_test

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

func TestAFormatCarriesThePlatformsIdAndTime(t *testing.T) {
	t.Parallel()
	s, own, templated := Start(t), NewReceiver(t), NewReceiver(t)
	const body = `{"id":"{{uid}}","of":"{{entity_id}}","at":"{{timestamp_unix}}","text":"{{uid}}/{{entity_id}}/{{timestamp_unix}}"}`
	s.Format("old", `{"body":`+body+`,"headers":{"X-Event":"id={{uid}} t={{timestamp_unix}}","X-Entity":"{{entity_id}}","X-Signature":"{{signature}}"},
		"signature":{"content":"{{uid}}.{{timestamp_unix}}.{{entity_id}}.{{body}}"}}`)
	api := s.API.Account("acme")
	webhook := api.Webhook(own.URL, `"format":"old"`, `"secret":"old secret"`)
	api.Webhook(templated.URL, `"template":`+body)
	api.Post("/events", `{"type":"a","data":{},"uid":"ord:7.1","entity_id":"é\"9","timestamp":"2026-03-04T09:15:02.9Z"}`).Want(202)

	got := own.Await(1)[0]
	const want = `{"id":"ord:7.1","of":"é\"9","at":1772615702,"text":"ord:7.1/é\"9/1772615702"}`
	mac := hmac.New(sha256.New, []byte("old secret"))
	fmt.Fprintf(mac, "ord:7.1.1772615702.%s.%s", got.Header.Get("X-Entity"), want)
	if string(got.Body) != want || string(templated.Await(1)[0].Body) != want || got.Header.Get("X-Event") != "id=ord:7.1 t=1772615702" ||
		got.Header.Get("X-Entity") != `%C3%A9"9` || got.Header.Get("X-Signature") != fmt.Sprintf("%x", mac.Sum(nil)) {
		t.Errorf("got %v %s", got.Header, got.Body)
	}
	api.Post(webhook.Path+"/preview", `{"event_id":"ord:7.1"}`).Want(200).Has("request.body", want)

	id := api.Publish("a", "{}")
	Has(t, string(own.Await(2)[1].Body), "id", id, "of", "")
	s.API.Do("PUT", "/api/v1/formats/mixed", `{"headers":{"X-S":"{{entity_id}},{{signature}}"},"signature":{"content":"{{body}}"}}`).Want(422, "entity_id")
}

func TestCredentialsInAURLBecomeASecretHeader(t *testing.T) {
	t.Parallel()
	const user, escaped, password = "ops-user", "hun%2Fter@2%20x", "hun/ter@2 x"
	encoded := base64.StdEncoding.EncodeToString([]byte(user + ":" + password))
	s, receiver := Start(t), NewReceiver(t)
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		fmt.Fprint(w, r.Header.Get("Authorization"), " is ", user+":"+password)
	})
	acme := s.API.Account("acme")
	key := acme.Post("/keys", `{"name":"k"}`).Text("key")
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	url := func(path string) string {
		return strings.Replace(receiver.URL, "//", "//"+user+":"+escaped+"@", 1) + "/" + path
	}
	with := func(path, more string) string { return fmt.Sprintf(`{"url":%q%s}`, url(path), more) }
	bbserver := "/apiv1/users/" + acme.Get("").Text("number") + "/service_webhooks"
	responses := []Response{
		acme.Post("/webhooks", with("create", `,"headers":{"X-Other":"other-value"}`)).Want(201),
		acme.Post("/webhooks", with("chat", `,"format":"slack"`)).Want(201),
		acme.Do("PATCH", acme.Webhook(receiver.URL, `"headers":{"authorization":"Bearer old"}`).Path, with("patch", "")).Want(200),
		s.API.With("Idempotency-Key", "k").Post("/api/v1/app/acme/endpoint", with("svix", `,"uid":"svix"`)).Want(201),
		s.API.Do("PUT", "/api/v1/app/acme/endpoint/svix", with("svix", `,"uid":"svix"`)).Want(200),
		s.API.As(key).Post(bbserver, with("bbserver", `,"secret":"s","event_key":"certificate.issued"`)).Want(200),
		s.API.With("X-Internal-Key", key).Post("/v1/webhooks", with("bizbasics", `,"event_types":["certificate.issued"]`)).Want(201),
		s.API.Post("/api/v1/webhooks/import", `{"rows":[`+with("import", `,"account":"acme"`)+"]}").Want(200, "created"),
		acme.Post("/webhooks/preview", with("preview", "")).Want(200, "Authorization"),
		owner.Submit("/service-webhooks", "url", url("console")).Want(200, "The webhook was added"),
	}
	acme.Publish("certificate.issued", "{}")
	for _, r := range receiver.Exactly(8) {
		if got := r.Header.Values("Authorization"); len(got) != 1 || got[0] != "Basic "+encoded {
			t.Errorf("%s got %q", r.Path, got)
		}
	}
	acme.Drain()
	everything := s.Log.String() + fmt.Sprint(EveryRow(t, s.DB)) + acme.Get("/deliveries.jsonl").Body + acme.Get("/webhooks").Has("data.#.header_names.0|@flatten|#", "8").Body
	for _, r := range responses {
		everything += r.Body
	}
	for _, id := range acme.Get("/deliveries").JSON("data.#.id").Array() {
		everything += acme.Get("/deliveries/"+id.Str).Body + owner.Open("/deliveries/"+id.Str).Body
	}
	Lacks(t, everything, user, escaped, password, encoded)

	s.Format("bearer", `{"headers":{"Authorization":"Bearer fixed"}}`)
	for body, want := range map[string]string{
		with("", `,"headers":{"authorization":"Bearer b"}`):                                         "another is given",
		with("", `,"format":"bearer"`):                                                              "format sets itself",
		with("", `,"oauth2":{"token_url":"https://t.invalid","client_id":"i","client_secret":"s"}`): "OAuth 2 sets too",
		`{"url":"https://a%3Ab:hunter2@a.invalid"}`:                                                 "no colon",
		`{"url":"https://a:hunter2%@a.invalid"}`:                                                    "%25",
		`{"url":"https://a:12/hunter2@a.invalid"}`:                                                  "percent-encode",
		`{"url":"https://a:?hunter2@a.invalid/"}`:                                                   "percent-encode",
		`{"url":"https://a:p@ss#hunter2@a.invalid:8443"}`:                                           "percent-encode",
		`{"url":"https://a:hunter2/x@a.invalid"}`:                                                   "percent-encode",
		`{"url":"https://a:hunter2@"}`:                                                              "full http or https URL",
		`{"url":"https://[redacted]@a.invalid"}`:                                                    "the real user name",
	} {
		acme.Post("/webhooks", body).Want(422, want).Lacks("hunter2", escaped)
	}
	for _, plain := range []string{"https://a.invalid:8443/me@b.example", "http://receiver:8080/x?to=me@b.example", "http://receiver:8080/@me", "http://receiver/me@b.example"} {
		acme.Post("/webhooks", fmt.Sprintf(`{"url":%q,"enabled":false}`, plain)).Want(201).Has("url", plain, "header_names.#", "0")
	}
}

func TestOwnEventsCanBeKeptFromTheWildcard(t *testing.T) {
	t.Parallel()
	s, all, vendor, named := Start(t), NewReceiver(t), NewReceiver(t), NewReceiver(t)
	acme := s.API.Account("acme")
	webhook := acme.Webhook(all.URL)
	acme.Webhook(vendor.URL, `"format":"vanitycert"`)
	acme.Webhook(named.URL, `"event_types":["*","api_key.*","certificate.expiring"]`)
	admin := s.User("admin@example.com", models.RoleAdmin)
	s.API.Get("/api/v1/settings").Has("own_events_in_wildcard", "true")
	admin.Submit("/admin/settings", "formats", "standard", "certificates", "yes", "no_own_events", "yes").Want(200, "were saved")
	s.API.Get("/api/v1/settings").Has("own_events_in_wildcard", "false")

	acme.Post("/keys", `{"name":"k"}`).Want(201)
	leftOut := acme.Get("/events").Has("data.0.deliveries", "1").Text("data.0.id")
	expiring := certtest.Root().Issue(80*24*time.Hour, 90*24*time.Hour, "a.example")
	acme.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","certificate_pem":%q}`, expiring.PEM)).Want(202)
	acme.Publish("api_key.created", "{}") // the platform's own event of that name
	acme.Await("/events?type=certificate.expiring", "data.#.deliveries", "[1]")
	acme.Post(webhook.Path+"/preview", `{"event_type":"api_key.created"}`).Has("verdict", "not_in_wildcard")
	all.Exactly(2)
	vendor.Exactly(2)
	named.Exactly(4)

	s.API.Do("PATCH", "/api/v1/settings", `{"own_events_in_wildcard":null}`).Want(200)
	admin.Open("/events/"+leftOut).Want(200, "did not include the built-in notice api_key.created")
	acme.Post("/keys", `{"name":"k"}`).Want(201)
	all.Await(3)
}
