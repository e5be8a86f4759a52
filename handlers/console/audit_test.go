package console_test

import (
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestTheAuditLogShowsTheValuesOfItsTime(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("https://a.example/hook")
	api.Do("PATCH", webhook.Path, `{"url":"https://b.example/hook"}`).Want(200)
	api.Do("PATCH", webhook.Path, `{"url":"https://c.example/hook","timeout_seconds":5,"headers":{"X-Key":"first-value"}}`).Want(200)
	api.Do("PATCH", webhook.Path, `{"description":"Billing","headers":{"X-Key":"second-value"}}`).Want(200)
	api.Do("PUT", "", `{"name":"Acme Inc"}`).Want(200)
	Matching(t, owner.Open("/audit").Lacks("-value", "called now").Words(), strings.Join([]string{
		"changed the account Acme Inc Name: from “acme Ltd” to “Acme Inc”",
		"changed the webhook Billing Description: from none to “Billing” Custom headers: changed",
		"changed the webhook c.example/hook URL: from https://b.example/hook to https://c.example/hook Custom headers: from none to X-Key Timeout: from 15 to 5",
		"changed the webhook b.example/hook URL: from https://a.example/hook to https://b.example/hook",
		"added the webhook a.example/hook",
		"added the account acme Ltd",
	}, " .*"))

	for _, statement := range []string{ // as earlier releases stored them
		"UPDATE audit_entries SET detail = 'url: https://b.example/hook; timeout_seconds: 5' WHERE detail = 'url'",
		"UPDATE audit_entries SET recorded_name = '', changes = NULL",
	} {
		_, err := s.DB.Write.ExecContext(t.Context(), statement)
		Must(t, err)
	}
	Contains(t, owner.Open("/audit").Words(), "added the webhook a.example/hook", "added the account acme Ltd",
		"changed the webhook b.example/hook URL: changed to https://b.example/hook; Timeout: 5.", "changed the webhook Billing (as it is called now) Description")
}

func TestTheAuditLogNamesChangesToTypesAndFormats(t *testing.T) {
	s, _, _ := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	for _, title := range []string{"First", "Second"} {
		s.API.Do("PUT", "/api/v1/formats/mine", `{"title":"`+title+`","headers":{"X-Key":"`+title+`-value"}}`)
		s.API.Do("PUT", "/api/v1/event_types/order.paid", `{"description":"`+title+`"}`)
	}
	Contains(t, admin.Open("/admin/audit").Lacks("-value").Words(),
		"saved the format mine Title: from First to Second Headers: changed", "order.paid Description: from “First” to “Second”")

	for _, algorithm := range []string{"sha1", "sha512"} {
		s.API.Do("PUT", "/api/v1/formats/mine", `{"headers":{"X-S":"{{signature}}"},"signature":{"content":"{{body}}","algorithm":"`+algorithm+`"}}`).Want(200)
	}
	s.API.Do("DELETE", "/api/v1/formats/mine", "").Want(204)
	admin.Open("/admin/audit").Want(200, "Algorithm: from sha1 to sha512").Lacks(">mine</a>")
}

func TestSupportFollowsAWebhookThatHasMovedAndIsGone(t *testing.T) {
	s, api, _ := setUp(t)
	support, receiver := s.User("support@example.com", models.RoleSupport), NewReceiver(t).Answer(Status(500))
	s.API.Do("PATCH", "/api/v1/settings", `{"name":"Acme Cloud"}`).Want(200)
	webhook := api.Webhook(receiver.URL+"/first?token=private", `"description":"Billing"`, `"retry_schedule":[]`)
	delivery := api.Await(api.Delivery(api.Publish("a", "{}")), "state", "failed").Text("id")
	api.Do("PATCH", webhook.Path, `{"url":"https://b.example/second","enabled":false}`).Want(200)
	support.Open("/service-webhooks/"+webhook.ID).Want(200, "API key “--admin-key” turned it off").Lacks("Send a test")
	support.Open("/search?q=/first").Want(200, "Billing")
	support.Open("/search?q=token%3Dprivate").Want(200, "Nothing found")

	api.Do("DELETE", webhook.Path, "").Want(204)
	support.Open(support.Open("/search?q="+webhook.ID).Find(`href="(/deliveries[^"]+webhook=[^"]+)"`)).Want(200, delivery)
	support.Open(support.Open("/audit?account=acme").Find(`href="(/deliveries[^"]+webhook=[^"]+)"`)).Want(200, delivery, "(deleted)")
	support.Open("/service-webhooks/"+webhook.ID).Want(200, "That webhook has been deleted", delivery)
	support.Open("/deliveries/"+delivery).Want(200, "cannot be resent").Lacks("can be resent")
}

func TestAURLThatBecomesASecretLeavesTheRecordedChanges(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("https://elsewhere.example/hook")
	for _, change := range []string{`{"url":"https://chat.example/private/1"}`, `{"url":"https://chat.example/private/2"}`, `{"url":"https://chat.example/private/3","format":"slack"}`} {
		api.Do("PATCH", webhook.Path, change).Want(200)
	}
	owner.Open("/audit").Want(200, "from https://elsewhere.example/hook to https://chat.example/[redacted]").Lacks("private")
	for _, row := range EveryRow(t, s.DB) {
		for _, value := range row.Values {
			Lacks(t, value, "/private/")
		}
	}
}

func TestAWebhooksPageSaysWhoDisabledIt(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("https://a.example/hook", `"enabled":false`)
	path := "/service-webhooks/" + webhook.ID
	owner.Open(path).Want(200, "API key “--admin-key” turned it off from the API.")
	owner.Submit(path + "/enable").Lacks("turned it off")
	owner.Submit(path+"/disable").Want(200, ownerEmail+" turned it off from the console.")
	_, err := s.DB.Write.ExecContext(t.Context(), "DELETE FROM audit_entries WHERE actor = ?", ownerEmail)
	Must(t, err)
	owner.Open(path).Want(200, "It was turned off by hand.")
}

func TestADeliveryNamesTheURLThatItWentTo(t *testing.T) {
	_, api, owner := setUp(t)
	receiver := NewReceiver(t).Answer(Status(500))
	webhook := api.Webhook(receiver.URL+"/before", `"retry_schedule":[]`)
	event := api.Publish("paid", "{}")
	failed := api.Delivery(event)
	api.Drain()
	api.Do("PATCH", webhook.Path, `{"enabled":false}`).Want(200)
	skipped := api.Delivery(api.Publish("paid", "{}"))
	api.Do("PATCH", webhook.Path, `{"url":"`+receiver.URL+`/after","enabled":true}`).Want(200)

	for _, path := range []string{failed, skipped, "/deliveries", "/events/" + event, "/search?q=" + strings.TrimPrefix(failed, "/deliveries/")} {
		words := owner.Open(path).Want(200).Words()
		Contains(t, words, "/before")
		Lacks(t, words, "/after")
	}
	owner.Open(failed).Want(200, "Its URL has been changed since")
	owner.Open("/deliveries.csv").Want(200, "/before").Lacks("/after")

	api.Post(failed+"/resend", "").Want(202)
	api.Drain()
	api.Get(failed).Has("attempts.#.request.url", `["`+receiver.URL+`/before","`+receiver.URL+`/after"]`)
	owner.Open(failed).Lacks("changed since")
	owner.Open("/events/"+event).Want(200, "/after").Lacks("/before")
	owner.Open("/deliveries.csv").Want(200, "/after,2,500", "/before,0,0")
}

func TestThoseWhoMayOnlyReadCannotSeeOrSearchACredential(t *testing.T) {
	s, api, owner := setUp(t)
	receiver := NewReceiver(t)
	url := receiver.URL + "/hook?token=tell-nobody"
	webhook := api.Webhook(url, s.Format("own", `{"headers":{"X-Api-Key":"fixed-key","X-Event":"{{type}}"}}`))
	delivery := api.Delivery(api.Publish("paid", "{}"))
	api.Drain()
	owner.Open(delivery).Want(200, url, "X-Api-Key: fixed-key")
	owner.Open("/search?q=tell-no").Want(200, webhook.ID)
	owner.Open("/audit?q=tell-no").Want(200, "added the webhook")

	visitor := NewVisitor(t, s.URL).Enter(linkTo(api, `"read_only":true`))
	for _, reader := range []Visitor{s.User("support@example.com", models.RoleSupport), visitor} {
		reader.Open(delivery).Want(200, "/hook?[redacted]", "X-Api-Key: [redacted]", "X-Event: paid").Lacks("tell-nobody", "fixed-key")
		for _, part := range []string{"tell-no", "?token=t", "token="} {
			reader.Open("/search?" + Form("q", part)).Want(200).Lacks(webhook.ID)
		}
		for _, path := range []string{"/audit?account=acme&", "/service-webhooks/" + webhook.ID + "/changes?"} {
			reader.Open(path+"q=/hook").Want(200, "added the webhook").Lacks("tell-nobody")
			reader.Open(path+"q=tell-no").Want(200, "No changes match")
		}
		for _, pasted := range []string{url, receiver.URL + "/hook?token=wrong"} {
			reader.Open("/search?"+Form("q", pasted)).Want(200, webhook.ID)
		}
	}
	api.Publish("paid", "{}")
	if got := receiver.Await(2)[1]; got.Target != "/hook?token=tell-nobody" || got.Header.Get("X-Api-Key") != "fixed-key" {
		t.Errorf("after those reads the receiver gets %s with %v", got.Target, got.Header)
	}
}
