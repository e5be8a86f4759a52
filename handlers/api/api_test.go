package api_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/handlers/svix"
	"github.com/sealpost/sealpost/models"
)

func TestAccountsAndKeys(t *testing.T) {
	s, api, _ := setUp(t)
	api.Get("").Has("name", "acme Ltd", "number", "1")
	api.Do("PUT", "", `{"number":2}`).Has("name", "acme Ltd", "number", "2")
	api.Get("").Has("number", "2")
	s.API.In("second").Do("PUT", "", "").Has("name", "second", "number", "3")
	s.API.In("third").Do("PUT", "", `{"number":2}`).Want(409, "number")

	key := api.Post("/keys", `{"name":"ci","prefix":"bbas_"}`).Want(201, `"key":"bbas_`).Has("role", "account")
	own := api.As(key.Text("key"))
	own.Get("/keys").Has("data.#", "1").Lacks(key.Text("key"))
	own.Post("/keys", `{"name":"up","role":"publisher"}`).Want(403)
	own.Do("DELETE", "/keys/"+api.Post("/keys", `{"name":"p","role":"publisher"}`).Text("id"), "").Want(404)
	own.Do("DELETE", "/keys/"+key.Text("id"), "").Want(204)
	own.Do("GET", "/keys", "").Want(401, "revoked")
	api.As("nonsense").Do("GET", "/keys", "").Want(401, "not known")
	api.As("").Do("GET", "/keys", "").Want(401, "Authorization")

	s.Config.AdminKey = "another admin key, with spaces"
	s.Restart(func() {})
	api.Do("GET", "", "").Want(401)
	api.As(s.Config.AdminKey).Get("")
}

func TestWebhookDefaultsAndPatch(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL)
	api.Get(webhook.Path).Lacks(`"secret"`).Has("format", "standard", "event_types", `["*"]`, "scope", `{"type":"all"}`, "retry_schedule", "",
		"timeout_seconds", "15", "disable_after", "10", "ordered", "false", "rate_limit", "0", "enabled", "true", "consecutive_failures", "0")
	api.Do("PATCH", webhook.Path, `{"retry_schedule":[],"scope":{"type":"cert_id","cert_id":"12"},"headers":{"X-Token":"t","user-agent":"mine"}}`).Want(200)
	api.Do("PATCH", webhook.Path, `{"description":"d"}`).Has("retry_schedule", "[]", "scope", `{"type":"cert_id","cert_id":12}`, "header_names", `["X-Token","user-agent"]`)
	api.Post(webhook.Path+"/test", "").Has("ok", "true", "status_code", "200", "error", "")
	if got := receiver.Await(1)[0].Header; got.Get("X-Token") != "t" || strings.Join(got["User-Agent"], "|") != "mine" {
		t.Errorf("the receiver got %v", got)
	}
	api.Do("PATCH", webhook.Path, `{"retry_schedule":null,"headers":{},"format":"brandssl"}`).Want(200, "plain http").Has("retry_schedule", "", "header_names", "[]")
	api.Do("DELETE", webhook.Path, "").Want(204)
	api.Do("GET", webhook.Path, "").Want(404)
	api.Post("/events", `{"type":"a","data":{"cert_id":12}}`).Has("deliveries", "0")
}

func TestTypesAndScopesChooseTheWebhooks(t *testing.T) {
	s, api, receiver := setUp(t)
	s.API.Account("other").Webhook(receiver.URL)
	for _, field := range []string{
		`"event_types":["*"]`, `"event_types":["ssl_panel.*"]`, `"scope":{"type":"cert_id","cert_id":123}`, `"scope":{"type":"domain","domain":"*.example.com"}`,
	} {
		api.Webhook(receiver.URL, field)
	}
	for event, want := range map[string]string{
		`"type":"a","data":{}`:                                                               "1",
		`"type":"ssl_panel.issued","data":{}`:                                                "2",
		`"type":"a","data":{"cert_id":"123"}`:                                                "2",
		`"type":"a","cert_id":9,"data":{"cert_id":123}`:                                      "1",
		`"type":"ssl_panel.a.b","cert_id":123,"domains":["x.org","A.example.com"],"data":{}`: "4",
	} {
		api.Post("/events", "{"+event+"}").Want(202).Has("deliveries", want)
	}
	receiver.Exactly(10)
}

func TestIdempotencyKey(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL)
	keyed, ids := api.With("Idempotency-Key", "order-1"), make([]string, 20)
	var group sync.WaitGroup
	for i := range ids {
		group.Go(func() {
			ids[i] = keyed.Post("/events", `{"type":"a","data":{"n":1}}`).Has("deliveries", "1").Text("id")
		})
	}
	group.Wait()
	if strings.Repeat(ids[0], 20) != strings.Join(ids, "") {
		t.Errorf("one key made several events: %v", ids)
	}
	keyed.Post("/events", `{"type":"a","data":{"n":2}}`).Want(409, ids[0])
	keyed.Post("/events", `{"type":"a","data":{"n":1},"cert_id":1}`).Want(409)
	s.API.Account("other").With("Idempotency-Key", "order-1").Post("/events", `{"type":"b","data":{}}`).Want(202).Lacks(ids[0])
	receiver.Exactly(1)
}

// Writes share transactions, so this mixes rejections, some after a write of their own, with events.
func TestOneCallersFailureFailsNoOther(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL)
	api.With("Idempotency-Key", "taken").Publish("a", "{}")
	var group sync.WaitGroup
	for i := range 40 {
		group.Go(func() { api.With("Idempotency-Key", "taken").Post("/events", `{"type":"b","data":{}}`).Want(409) })
		group.Go(func() {
			user := models.UserInput{Email: fmt.Sprint(i, "@example.com"), Role: models.RoleOwner, Accounts: []string{"unknown"}}
			if _, err := s.Store.InviteUser(context.Background(), models.Operator("test"), user); !models.Is(err, models.Invalid) {
				t.Errorf("got %v", err)
			}
		})
	}
	api.PublishMany(200)
	group.Wait()
	receiver.Exactly(201)
	if s.Count("SELECT count(*) FROM users") != 0 || s.Count("SELECT count(*) FROM events") != 201 {
		t.Error("a failed write left something behind, or a good one was stored twice")
	}
}

func TestRotationOverlaps(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL)
	accepted := func(secrets ...string) (verdicts string) {
		api.Post(webhook.Path+"/test", "").Has("ok", "true")
		got := receiver.Requests()
		for _, secret := range secrets {
			official, err := standardwebhooks.NewWebhook(secret)
			Must(t, err)
			verdicts += fmt.Sprint(official.VerifyIgnoringTimestamp(got[len(got)-1].Body, got[len(got)-1].Header) == nil, " ")
		}
		return verdicts
	}
	second := api.Post(webhook.Path+"/rotate_secret", "").Want(200).Text("secret")
	s.Clock.Advance(23 * time.Hour)
	during := accepted(webhook.Secret, second)
	s.Clock.Advance(time.Hour)
	after := accepted(webhook.Secret, second)
	third := api.Post(webhook.Path+"/rotate_secret", `{"overlap_seconds":0}`).Text("secret")
	if got := during + after + accepted(second, third); got != "true true false true false true " {
		t.Errorf("old and new during the overlap, after it, and without one: %s", got)
	}
	vendor := api.Webhook(receiver.URL, `"format":"vanitycert"`)
	api.Post(vendor.Path+"/rotate_secret", `{"secret":"mine"}`).Has("secret", "mine", "overlap_until", "")
}

func TestSecretsAreInNoAttemptLogOrFile(t *testing.T) {
	s, api, receiver := setUp(t)
	const secret, token = "the/brand+secret", "custom-token-123"
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		w.Header().Set("Location", "/?"+r.Header.Get("x-brandssl-signature"))
		w.WriteHeader(http.StatusFound)
		// The padding puts the last copy across the cut at 16 KiB.
		echo := fmt.Sprint(r.Header, strings.ReplaceAll(secret, "/", `\/`), " ", token)
		_, _ = io.WriteString(w, echo+strings.Repeat(" ", 16<<10-len(echo)-10)+secret)
	})
	api.Webhook(receiver.URL, `"format":"brandssl"`, `"secret":"`+secret+`"`, `"headers":{"Authorization":"Bearer `+token+`"}`)
	api.Await(api.Delivery(api.Publish("a", "{}")), "attempts.#", "1").Lacks("brand+", token).
		Has("attempts.0.request.headers.x-brandssl-signature", "[redacted]", "attempts.0.request.headers.Authorization", "[redacted]")
	key := api.Post("/keys", `{"name":"k"}`).Text("key")

	stored := s.Log.String()
	files, _ := filepath.Glob(filepath.Join(s.Config.Data, "*.db*"))
	s.Restart(func() {
		for _, file := range files {
			content, _ := os.ReadFile(file)
			stored += string(content)
		}
	})
	Lacks(t, stored, "brand+", token, key, AdminKey)
}

func TestHistoryPagesAndFilters(t *testing.T) {
	_, api, receiver := setUp(t)
	good := api.Webhook(receiver.URL)
	api.Webhook(NewReceiver(t).Answer(Status(404)).URL, `"retry_schedule":[]`, `"event_types":["rare.*"]`)
	rare := api.Publish("rare.event", "{}")
	api.PublishMany(7)
	api.Drain()
	newest := api.Post("/events", `{"type":"a","data":{"z":1.10},"timestamp":"2026-03-04T10:15:02+01:00","entity_id":5}`).Text("id")
	api.Get("/events/"+newest).Has("timestamp", "2026-03-04T09:15:02Z", "data", `{"z":1.10}`, "entity_id", "5")

	seen := map[string]bool{}
	for page := api.Get("/deliveries?limit=3").Has("data.0.event_id", newest); ; page = api.Get("/deliveries?limit=3&cursor=" + page.Text("next_cursor")) {
		for _, id := range page.JSON("data.#.id").Array() {
			seen[id.Str] = true
		}
		if page.Text("next_cursor") == "" {
			break
		}
	}
	if len(seen) != 10 {
		t.Errorf("paging found %d deliveries", len(seen))
	}
	for query, want := range map[string]string{
		"webhook_id=" + good.ID: "9", "event_id=" + rare: "2", "event_id=" + rare + "&webhook_id=" + good.ID: "1", "state=Failed": "1",
		"type=rare.*": "2", "status=4xx": "1", "status=404&state=succeeded": "0", "status=status": "1", "webhook_id=wh_none": "0", "event_id=x": "0",
		"until=2001-01-01T00:00:00Z": "0", "since=2001-01-01T00:00:00Z": "10",
	} {
		api.Get("/deliveries?"+query).Has("data.#", want)
	}
}

func TestCatalogue(t *testing.T) {
	s, api, receiver := setUp(t)
	owner := s.API.As(api.Post("/keys", `{"name":"k"}`).Text("key"))
	for name := range strings.FieldsSeq(`certificate.issued domain.created domain.disabled domain.deleted org.created org.deactivated org.deleted
		org.sandbox.reset member.added member.removed member.role_changed subscription.created subscription.cancelled entitlement.granted
		entitlement.revoked webhook.test ping ssl_panel.created ssl_panel.pre_validation.failed ssl_panel.pre_validation.successful
		ssl_panel.requested ssl_panel.ca_chat.new_message_from_ca ssl_panel.issued ssl_panel.will_expire_in_30_days ssl_panel.reissue_failed
		ssl_panel.renew_failed renewal.succeeded renewal.failed certificate.expired api_key.created`) {
		owner.Get("/api/v1/event_types/"+name).Has("built_in", "true").Lacks(`"description":""`, `"examples":{}`)
	}
	owner.Get("/api/v1/event_types/certificate.issued").Has("examples.@keys", `["bbserver","standard","vanitycert"]`)

	api.Publish("invoice.paid", `{"private":"data"}`)
	owner.Get("/api/v1/event_types").Want(200, "invoice.paid").Lacks("private")
	s.API.Do("PUT", "/api/v1/event_types/invoice.paid", `{"description":"Paid.","example":{"total": 1.10}}`).Want(200)
	webhook := api.Webhook(receiver.URL, `"format":"vanitycert"`, `"event_types":["other"]`)
	api.Get("/deliveries/"+api.Post(webhook.Path+"/test", `{"event_type":"invoice.paid"}`).Text("delivery_id")).Has("test", "true")
	api.Post(webhook.Path+"/test", `{"event_type":"certificate.issued"}`).Has("ok", "true")
	got := receiver.Exactly(2)
	Has(t, string(got[0].Body), "event", "invoice.paid", "data", `{"total":1.10}`)
	if got[0].Header.Get("Sealpost-Test") != "true" || got[1].Text("data.certificate_expiry_date") == "" {
		t.Errorf("the samples are %v and %s", got[0].Header, got[1].Body)
	}

	s.API.Do("PUT", "/api/v1/event_types/invoice.paid", `{"hidden":true}`).Has("description", "Paid.")
	api.Publish("invoice.paid", "{}")
	owner.Get("/api/v1/event_types").Lacks("invoice.paid")
	s.API.Get("/api/v1/event_types").Want(200, "invoice.paid")
}

func TestOpenAPIDescribesEveryRoute(t *testing.T) {
	s, _, _ := setUp(t)
	spec := s.API.As("").Get("/api/openapi.json")
	for _, route := range s.Handler.Routes() {
		if method, path, _ := strings.Cut(route, " "); strings.HasPrefix(path, "/api/v1/") && !svix.Serves(path) && !spec.JSON("paths").Map()[path].Get(strings.ToLower(method)).Exists() {
			t.Errorf("%s is missing", route)
		}
	}
	spec.Want(200, `"$ref":"#/components/schemas/EventInput"`).Lacks("KeepHeaders").Has("components.schemas.EventInput.required", `["type","data"]`,
		"components.schemas.WebhookInput.properties.retry_schedule.items.type", "integer",
		"components.schemas.EventInput.properties.cert_id.oneOf.#", "2", "components.schemas.DeliveryDetail.properties.state.type", "string")
}
