package console_test

import (
	"context"
	"encoding/csv"
	"io"
	"net/http"
	"strings"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func apiPath(page Page) string {
	return strings.Replace(page.Path, "/service-webhooks", "/webhooks", 1)
}

func TestAWebhooksWholeLife(t *testing.T) {
	_, api, owner := setUp(t)
	receiver := NewReceiver(t)
	form := []string{
		"description", "Billing", "types", "chosen", "event_types", "certificate.*", "more_types", "a.b, c.d", "scope_type", "domain",
		"domain", "https://Example.com/", "headers", "X-Token: first-token\r\n\r\nX-Other: v", "retry_schedule", "None", "disable_after", "1",
	}
	owner.Submit("/service-webhooks", append(form, "url", "nonsense", "timeout_seconds", "99")...).
		Want(422, "Enter a full http", "from 1 to 30", `value="nonsense"`, `value="Billing"`, `value="certificate.*" checked`, `<details class="panel" open>`)
	owner.Submit("/service-webhooks", "url", receiver.URL, "headers", "no colon").Want(422, "Line 1 has no colon")
	page := owner.Submit("/service-webhooks", append(form, "url", receiver.URL)...)
	secret, path := page.Revealed(), page.Path
	owner.Open(path).Want(200, "Billing").Lacks(secret)
	api.Get(apiPath(page)).Has("event_types", `["certificate.*","a.b","c.d"]`, "scope.domain", "example.com", "retry_schedule", "[]")

	owner.With("HX-Request", "true").Post(path+"/test", "").Want(200, "Delivered.").Lacks("<html")
	official, err := standardwebhooks.NewWebhook(secret)
	Must(t, err)
	Must(t, official.Verify(receiver.Await(1)[0].Body, receiver.Await(1)[0].Header))

	owner.Open(path+"/edit").Want(200, "X-Token: [redacted]", `value="a.b c.d"`, `value="none"`).Lacks("first-token")
	owner.Submit(path, "url", receiver.URL, "types", "all", "headers", "x-token: [redacted]", "retry_schedule", "none", "disable_after", "1").Want(200, "saved")
	receiver.Answer(Status(500))
	failed := api.Delivery(api.Publish("a.b", "{}"))
	if got := receiver.Await(2)[1].Header; got.Get("X-Token") != "first-token" || got.Get("X-Other") != "" {
		t.Errorf("after the edit the receiver got %v", got)
	}
	api.Await(apiPath(page), "enabled", "false")
	api.Publish("a.b", "{}")
	owner.Open("/overview").Want(200, "Needs attention", "Disabled", "0 delivered, 1 failed")
	owner.Open(path).Want(200, "This webhook is disabled", "HTTP 500", "missed 2 deliveries", "Enable and send what was missed")

	receiver.Answer(Status(200))
	owner.Submit(path+"/enable", "recover", "yes").Want(200, "resent 2 deliveries")
	api.Drain()
	owner.Submit(failed+"/resend").Want(200, "You resent this delivery")
	api.Drain()
	owner.Open(failed).Want(200, "Attempt 1", "Attempt 3", "HTTP 500", "webhook-signature: v1,")
	owner.Submit("/deliveries/resend", "delivery", strings.TrimPrefix(failed, "/deliveries/"), "next", "/deliveries").Want(200, "You resent 1 delivery")
	receiver.Exactly(6)

	rotated := owner.Submit(path+"/rotate", "overlap_seconds", "3600").Want(200, "previous secret signs too").Revealed()
	owner.Submit(path+"/delete").Want(200, "No webhooks yet")
	owner.Open(failed).Want(200, "deleted").Lacks(">Resend<")
	audit := owner.Open("/audit").Want(200, `href="`+failed+`"`).Lacks(secret, rotated, "first-token", `href="`+path).Words()
	Contains(t, audit, ownerEmail+" added the webhook Billing "+receiver.URL, "Event types: from certificate.*, a.b, c.d to *",
		"Scope: from example.com to everything", "Custom headers: from X-Other, X-Token to x-token",
		"Sealpost disabled the webhook", "automatically", "enabled the webhook", "resent missed deliveries to", "Queued 2 deliveries.",
		"resent a delivery", "rotated the secret of", "deleted the webhook", "from the console")
	Lacks(t, audit, "webhook.", "wh_", "dlv_", "[")
}

func TestFormFollowsTheFormat(t *testing.T) {
	_, api, owner := setUp(t)
	api.Post("/reports", `{"kind":"certificate.issued","cert_id":77,"domains":["known.example"]}`).Want(202)
	page := owner.Submit("/service-webhooks", "step", "preview", "format", "openprovider", "description", "kept").
		Want(200, "User-Agent: Tribuo/1.0", "every hour for three days", `value="kept"`, `<option value="known.example">`, `<option value="77">`)
	if first := page.Find(`name="event_types" value="([^"]+)"`); first != "ssl_panel.*" {
		t.Errorf("the first group is %s", first)
	}
	api.Get("/webhooks").Has("data.#", "0")

	path := owner.Submit("/service-webhooks", "url", "http://receiver.invalid", "format", "brandssl", "secret", "plain").Path
	owner.Open(path).Want(200, "the URL is plain http")
	owner.Open(path+"/rotate").Want(200, "takes effect at once")
	owner.Open(path+"/verify").Want(200, "hash_equals", "timingSafeEqual", "compare_digest", "hmac.Equal", "x-brandssl-signature")
	owner.Submit(path, "url", "http://receiver.invalid", "format", "standard").Want(422, "give a new secret along with the format")
	owner.Open("/certificates").Want(200, "known.example", "Active")
	owner.Open("/certificates/77").Want(200, "No webhook receives this certificate", "certificate.issued")
	api.Webhook("http://receiver.invalid", `"description":"Covering"`, `"format":"bbserver"`, `"scope":{"type":"cert_id","cert_id":77}`)
	owner.Open("/certificates/77").Want(200, "Covering")
}

func TestInbox(t *testing.T) {
	s, api, owner := setUp(t, func(c *server.Config) { c.AllowNetwork = nil })
	newInbox := func() Page { return owner.Submit("/service-webhooks", "step", "inbox") }
	const inboxURL = `value="(https://inbox[^"]+)"`
	url := newInbox().Find(inboxURL)
	newInbox().Want(200, url) // not yet used, so offered again
	path := "/inboxes/" + url[strings.LastIndex(url, "/")+1:]
	webhook := api.Webhook(url, `"format":"brandssl"`, `"retry_schedule":[]`, `"disable_after":0`)
	api.Post(webhook.Path+"/test", "").Has("ok", "true")
	owner.Open(path).Want(200, "Signature verified", "x-brandssl-signature: [redacted]").Lacks(webhook.Secret)

	owner.Submit(path, "status", "99").Want(422, "from 200 to 599")
	owner.Submit(path, "status", "418").Want(200, "now answers HTTP 418")
	api.Post(webhook.Path+"/test", "").Has("ok", "false", "status_code", "418")
	api.PublishMany(60)
	api.Drain()
	api.Publish("large", `{"pad":"`+strings.Repeat("x", 200_000)+`"}`)
	api.Drain()
	if s.Count("SELECT count(*) FROM inbox_requests") != models.MaxInboxRequests || s.Count("SELECT max(length(body)) FROM inbox_requests") > 32<<10 {
		t.Error("the inbox is not bounded")
	}

	s.API.Account("other").Post("/webhooks", `{"url":"`+url+`"}`).Want(422, "no such test inbox")
	api.Post(api.Webhook(s.URL+"/healthz").Path+"/test", "").Has("error_class", "blocked")
	for range models.MaxInboxes - 1 {
		api.Webhook(newInbox().Find(inboxURL))
	}
	newInbox().Want(422, "limit of 10 test inboxes")
	owner.Submit(path+"/delete", "agreed", webhook.ID).Want(200)
	api.Post(webhook.Path+"/test", "").Has("status_code", "404")
}

func TestMarkupIsShownAsText(t *testing.T) {
	s, api, owner := setUp(t)
	const markup = "<script>alert(1)</script>"
	receiver := NewReceiver(t).Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		w.Header().Set("Location", "javascript:"+markup)
		w.WriteHeader(http.StatusFound)
		_, _ = io.WriteString(w, markup)
	})
	api.Do("PUT", "", `{"name":"`+markup+`"}`).Want(200)
	webhook := api.Webhook(receiver.URL+"/"+markup, `"description":"`+markup+`"`, `"retry_schedule":[]`)
	event := api.With("Idempotency-Key", markup).Publish("a", `{"s":"`+markup+`"}`)
	api.Drain()
	support := s.User("support@example.com", models.RoleSupport)
	for _, page := range []Page{
		owner.Open("/overview"), owner.Open("/service-webhooks"), owner.Open("/service-webhooks/" + webhook.ID), owner.Open("/service-webhooks/" + webhook.ID + "/edit"),
		owner.Open(api.Delivery(event)), owner.Open("/events/" + event), owner.Open("/audit"), support.Open("/search?q=" + markup), owner.Open("/deliveries?type=" + markup),
	} {
		Contains(t, page.HTML, "&lt;script&gt;")
		Lacks(t, page.HTML, markup, `href="javascript`)
	}
}

func TestCopyAsCurlRepeatsTheRequest(t *testing.T) {
	Tool(t, "curl")
	_, api, owner := setUp(t)
	receiver := NewReceiver(t)
	webhook := api.Webhook(receiver.URL+"/it's[1]?a=$(id)", `"format":"brandssl"`)
	delivery := api.Delivery(api.Publish("a", "{\"s\":\"'; echo $HOME `id` \\\\ é\"}"))
	api.Drain()
	command := owner.Open(delivery).Lacks(webhook.Secret).Find(`(?s)>(curl .*?)</pre>`)
	Command{Program: "sh", Args: []string{"-c", command}}.Run(t).Want(t, 0)
	if got := receiver.Exactly(2); string(got[1].Body) != string(got[0].Body) || got[1].Path != got[0].Path || owner.Get(delivery+"/attempts/1/body").Body != string(got[0].Body) {
		t.Errorf("curl sent %s to %s", got[1].Body, got[1].Path)
	}
}

func TestExport(t *testing.T) {
	_, api, owner := setUp(t)
	api.Webhook(NewReceiver(t).URL+"/a,b;=1+1", `"enabled":false`)
	api.Publish("1e5", "{}")
	api.PublishMany(260)
	rows, err := csv.NewReader(strings.NewReader(owner.Get("/deliveries.csv?state=skipped").Body)).ReadAll()
	Must(t, err)
	if last := rows[len(rows)-1]; len(rows) != 262 || last[3] != "'1e5" || !strings.HasSuffix(last[7], "/a,b;'=1+1") {
		t.Errorf("%d rows, the last %q", len(rows), last)
	}
	if got := owner.Get("/deliveries.csv?state=failed").Body; strings.Count(got, "\n") != 1 {
		t.Errorf("the filter is ignored: %.200s", got)
	}
}

func TestHistorySearchesBackInSteps(t *testing.T) {
	_, api, owner := setUp(t)
	for range 50 {
		api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["test.*"]`)
	}
	api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["rare"]`)
	rare := api.Delivery(api.Publish("rare", "{}"))
	api.PublishMany(45)

	next := owner.Open("/deliveries?type=rare").Want(200, "Search further back").Lacks(rare).Find(`class="more" hx-get="([^"]+)"`)
	owner.With("HX-Request", "true").Get(next).Want(200, rare, "The search is complete.").Lacks("<html")
	api.Get("/deliveries?type=rare").Has("data.#", "1")

	first := owner.Open("/deliveries")
	older := owner.Open(first.Find(`rel="next" href="([^"]+)"`)).Want(200, "Newest")
	older.Lacks(first.Find(`<tr id="(dlv_\w+)"`))
	fresh := api.Delivery(api.Publish("rare", "{}"))
	owner.Open("/deliveries?pin="+first.Find(`data-pin="(\w+)"`)).Want(200, "There are new deliveries").Lacks(fresh)
}
