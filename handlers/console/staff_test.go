package console_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestSearchTakesWhateverATicketContains(t *testing.T) {
	s, api, _ := setUp(t)
	support, receiver := s.User("support@example.com", models.RoleSupport), NewReceiver(t)
	webhooks := map[string]Webhook{}
	for _, format := range []string{"standard", "bbserver", "bizbasics", "openprovider"} {
		webhooks[format] = api.Webhook(receiver.URL+"/"+format, `"format":"`+format+`"`)
	}
	event := api.With("Idempotency-Key", "Order 4711.").Post("/events",
		`{"type":"a","entity_id":"ORD-9","data":{"cert_id":31337,"issue_history_id":8899,"domains":["Bücher.example","*.wild.example"]}}`).Text("id")
	api.Drain()
	header := func(format, name string) string {
		for _, r := range receiver.Requests() {
			if r.Path == "/"+format {
				return r.Header.Get(name)
			}
		}
		return ""
	}
	delivery := func(format string) string {
		return api.Get("/deliveries?webhook_id=" + webhooks[format].ID).Text("data.0.id")
	}
	for typed, want := range map[string]string{
		` "` + strings.ToUpper(event) + `", `:             event,
		"webhook-id: " + header("standard", "webhook-id"): event,
		s.URL + "/events/" + event:                        event,
		"Order 4711.":                                     event, "31337": event, "8899": event, "ord-9": event,
		"BÜCHER.example.": event, "https://xn--bcher-kva.example/shop": event, "app.wild.example": event,
		delivery("standard"):                                        delivery("standard"),
		header("bbserver", "X-BB-Delivery-Id"):                      delivery("bbserver"),
		header("bizbasics", "X-Bizbasics-Delivery"):                 delivery("bizbasics"),
		strings.ToUpper(header("openprovider", "Delivery")):         delivery("openprovider"),
		"X-BB-Webhook-Id: " + header("bbserver", "X-BB-Webhook-Id"): webhooks["bbserver"].ID,
		"/OpenProv": webhooks["openprovider"].ID, webhooks["standard"].ID: webhooks["standard"].ID,
		"ACME": "overview?account=acme",
	} {
		support.Open("/search?q="+url.QueryEscape(typed)).Want(200, "/"+want+`"`)
	}
	for _, typed := range []string{"%", "'; --", "9f0c7e1a-93d4-4027-80f6-1c8a42e7d9b3", "99999999999999999999", strings.Repeat("é", 3000)} {
		support.Open("/search?q="+url.QueryEscape(typed)).Want(200, "Nothing found")
	}
}

func TestEventPageExplainsEachWebhookAsItStoodThen(t *testing.T) {
	s, api, _ := setUp(t)
	good, bad := NewReceiver(t).URL, NewReceiver(t).Answer(Status(500)).URL
	add := func(name, url string, fields ...string) Webhook {
		return api.Webhook(url, append(fields, `"description":"`+name+`"`)...)
	}
	add("w-delivered", good)
	add("w-retrying", bad, `"retry_schedule":[3600]`)
	add("w-failed", bad, `"retry_schedule":[]`)
	add("w-format", good, `"format":"brandssl"`)
	changed := []Webhook{
		add("w-disabled", good, `"enabled":false`), add("w-type", good, `"event_types":["domain.*"]`),
		add("w-scope", good, `"scope":{"type":"domain","domain":"other.example"}`),
	}
	removedLater := add("w-removed", good, `"event_types":["x"]`)
	api.Do("DELETE", add("w-gone", good).Path, "").Want(204)
	event := api.Post("/reports", `{"kind":"certificate.issued","domains":["a.example"]}`).Text("event_ids.0")
	api.Await("/deliveries", "data.#(attempt_count==1)#|#", "3")
	for _, w := range changed {
		api.Do("PATCH", w.Path, `{"enabled":true,"event_types":["*"],"scope":{"type":"all"}}`).Want(200)
	}
	api.Do("DELETE", removedLater.Path, "").Want(204)
	add("w-new", good)

	page := s.User("support@example.com", models.RoleSupport).Open("/events/"+event).Want(200, s.URL+"/events/"+event).Lacks("w-gone")
	rows := strings.Split(page.Body, "<tr>")
	for name, want := range map[string]string{
		"w-delivered": "Delivered", "w-retrying": "Retrying", "w-failed": "Failed", "w-disabled": "The webhook was disabled", "w-type": "It was subscribed to domain.*",
		"w-scope": "Its scope was other.example", "w-format": "Not in its format", "w-removed": "Not subscribed", "w-new": "Created later",
	} {
		if !slices.ContainsFunc(rows, func(row string) bool { return strings.Contains(row, name) && strings.Contains(row, want) }) {
			t.Errorf("no row says %q of %s", want, name)
		}
	}
}

func TestAdminRunsTheInstallation(t *testing.T) {
	s, api, owner := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	admin.Submit("/accounts", "key", "acme", "name", "Renamed").Want(422, "already an account")
	admin.Submit("/accounts", "key", "new", "name", "Newco", "number", "x").Want(422, "whole number", `value="Newco"`)
	admin.Submit("/accounts", "key", "new", "name", "Newco").Want(200, "was added")
	admin.Submit("/accounts/edit?account=new", "name", "Newco", "number", "500").Want(200, "500")
	NewVisitor(t, s.URL).Submit(admin.Submit("/accounts/portal-link?account=new").Revealed()).Want(200, "Newco")

	page := admin.Submit("/admin/keys", "name", "Platform", "role", "publisher")
	publisher := api.As(page.Revealed())
	api.Webhook(NewReceiver(t).Answer(Status(500)).URL, `"retry_schedule":[3600]`)
	api.Await(api.Delivery(publisher.Publish("a", "{}")), "attempt_count", "1")
	admin.Open("/admin/queue").Want(200, "<dt>Pending deliveries</dt><dd>1</dd>", "Retries and held deliveries")
	revoke := page.Find(`href="([^"]+/revoke[^"]*)"`)
	admin.Open(revoke).Want(200, "Revoke the key “Platform”?")
	admin.Submit(revoke).Want(200, "was revoked")
	publisher.Post("/events", `{"type":"a","data":{}}`).Want(401)
	api.As(owner.Submit("/keys", "name", "Mine").Revealed()).Get("/webhooks")

	admin.Submit("/event-types", "name", "order.paid", "example", "[1]").Want(422, "Enter a JSON object")
	admin.Submit("/event-types", "name", "order.paid", "description", "Money came in.").Want(200, "saved")
	owner.Open("/service-webhooks/new").Want(200, "Money came in.")
	admin.Submit("/event-types", "name", "order.paid", "hidden", "yes").Want(200)
	owner.Open("/event-types").Want(200, "certificate.issued").Lacks("order.paid")

	audit := admin.Open("/admin/audit").Want(200, `href="/event-types/order.paid`, `href="/overview?account=new"`).Lacks(page.Revealed()).Words()
	Contains(t, audit, "added the account Newco", "revoked the key Platform", "Hide from owners: from off to on",
		"added the user "+ownerEmail+" Role: owner. Accounts: acme.", "API key “--admin-key”", "created a portal link for Newco")
	owner.Open("/audit").Want(200, "created the key").Lacks("Newco", "order.paid")
	admin.Submit("/accounts/delete?account=new", "confirm", "acme").Want(422)
	admin.Submit("/accounts/delete?account=new", "confirm", "new").Want(200, "was deleted").Lacks("Newco")
}
