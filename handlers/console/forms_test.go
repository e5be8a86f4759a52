package console_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestFormsShowAllTheirErrorsAtOnce(t *testing.T) {
	s, api, owner := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	badWebhook := []string{
		"url", "nonsense", "retry_schedule", "5x", "timeout_seconds", "99", "rate_limit", "fast",
		"scope_type", "domain", "domain", "not a domain", "headers", "no colon",
	}
	webhookFields := "url scope headers retry_schedule timeout_seconds rate_limit"
	existing := "/service-webhooks/" + api.Webhook("http://receiver.invalid").ID
	for _, c := range []struct {
		page   Page
		fields string
	}{
		{owner.Submit("/service-webhooks", badWebhook...), webhookFields},
		{owner.Submit(existing, badWebhook...), webhookFields},
		{owner.Submit("/profile", "current", "wrong", "password", "short"), "current password"},
		{admin.Submit("/accounts", "key", "a b", "name", strings.Repeat("x", 201), "number", "x"), "account name number"},
		{admin.Submit("/accounts", "key", "acme", "number", "0"), "account number"},
		{admin.Submit("/admin/users", "email", "nonsense", "role", "owner"), "email accounts"},
		{admin.Submit("/admin/users", "email", ownerEmail, "role", "owner"), "email accounts"},
	} {
		c.page.Want(422, `id="problem" role="alert" tabindex="-1" autofocus`)
		fields := strings.Fields(c.fields)
		for _, field := range fields {
			c.page.Want(422, `<li><a href="#`+field+`">`, `id="`+field+`"`)
		}
		if listed := strings.Count(c.page.Body, `<li><a href="#`); listed != len(fields) || strings.Count(c.page.Body, "autofocus") != 1 {
			t.Errorf("%s lists %d errors, or has a second autofocus", c.page.Path, listed)
		}
	}
}

func TestAnInboxIsMadeOnlyWithItsWebhook(t *testing.T) {
	s, _, owner := setUp(t)
	url := owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`)
	owner.Submit("/service-webhooks", "url", url, "timeout_seconds", "99").Want(422)
	owner.Open("/inboxes").Want(200, "No test inboxes yet")
	owner.Open("/audit").Lacks("test inbox")
	s.API.Account("other").Post("/webhooks", `{"url":"`+url+`"}`).Want(422, "no such test inbox")

	owner.Submit(owner.Submit("/service-webhooks", "url", url).Path+"/test").Want(200, "Delivered.")
	if inboxes := s.Count("SELECT count(*) FROM inboxes"); inboxes != 1 {
		t.Errorf("there are %d inboxes", inboxes)
	}
}

func TestAWebhookWithoutADescriptionShowsItsURLOnce(t *testing.T) {
	_, api, owner := setUp(t)
	for _, description := range []string{"", "Billing"} {
		webhook := api.Webhook("https://receiver.invalid/in", `"description":"`+description+`"`)
		if text := owner.Open("/service-webhooks/" + webhook.ID).Words(); strings.Count(text, "receiver.invalid/in") != 1 {
			t.Errorf("the page reads: %s", text)
		}
	}
}

func TestHintAtATypeThatWasNeverPublished(t *testing.T) {
	s, api, owner := setUp(t)
	page := func(w Webhook) string { return owner.Open("/service-webhooks/" + w.ID).Words() }
	typo := api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["invoice.payd","INVOICE.*","certificate.issued"]`)
	vendor := api.Webhook("http://receiver.invalid", `"enabled":false`, `"format":"openprovider"`, `"event_types":["ssl_panel.issued"]`)
	api.Post(typo.Path+"/test", `{"event_type":"certificate.issued"}`).Want(200)
	Contains(t, page(typo), "never published: invoice.payd INVOICE.* certificate.issued")
	Contains(t, page(vendor), "never published: ssl_panel.issued")

	other := s.API.Account("other")
	other.Publish("invoice.paid", "{}")
	other.Post("/reports", `{"kind":"certificate.issued","domains":["a.example"]}`).Want(202)
	Contains(t, page(typo), "never published: invoice.payd (did you mean invoice.paid ?) Deliveries")
	Lacks(t, page(vendor), "never published")
}

func TestAnEventBecomesTheSampleOfItsType(t *testing.T) {
	s, api, owner := setUp(t)
	admin, receiver := s.User("admin@example.com", models.RoleAdmin), NewReceiver(t)
	const data = `{"total":1.10,"to":"<private>"}`
	event := s.API.Account("other").Publish("order.paid", data)
	link := admin.Open("/events/" + event).Find(`href="([^"]+sample=[^"]+)"`)
	owner.Open("/event-types/order.paid?sample=" + event).Want(200).Lacks("private")

	typed := admin.Open(link).Want(200, "Replace anything private").Lacks("Send as a test").Find(`(?s)<textarea[^>]*name="example"[^>]*>(.*?)</textarea>`)
	admin.Submit("/event-types", "name", "order.paid", "example", typed).Want(200, "saved")
	admin.Open("/admin/audit").Want(200, "Sample data: changed")
	api.Post(api.Webhook(receiver.URL).Path+"/test", `{"event_type":"order.paid"}`).Has("ok", "true")
	Contains(t, string(receiver.Await(1)[0].Body), `"data":`+data)
}

func TestAccountsArePickedByName(t *testing.T) {
	s, _, owner := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	s.API.In("twin").Do("PUT", "", `{"name":"ACME ltd"}`).Want(200)
	admin.Open("/admin/users").Want(200, "acme Ltd (acme)", "ACME ltd (twin)").Lacks("other_accounts")
	owner.Open("/overview").Lacks("twin", "Switch account")

	for i := range models.MaxChoices {
		_, err := s.Store.PutAccount(context.Background(), models.Operator("test"), fmt.Sprint("k", i), models.AccountInput{Name: fmt.Sprint("Shop ", i)})
		Must(t, err)
	}
	admin.Open("/admin/users").Want(200, "other_accounts", "Type a name to find the others").Lacks("Shop 99")
	admin.With("HX-Request", "true").Get("/accounts?part=choices&section=/events&q=shop+99").Want(200, `href="/events?account=k99"`).Lacks("<html")
	invite := func(names string) Page {
		return admin.Submit("/admin/users", "email", "new@example.com", "role", "owner", "accounts", "k1", "accounts", "k2", "other_accounts", names)
	}
	invite("Acme LTD").Want(422, "Several accounts have the name", `value="k2" checked`)
	page := invite(" shop 99 \r\n\r\n").Want(200, "Shop 1, Shop 2, Shop 99")
	admin.Open(page.Find(`href="(/admin/users/usr_[^"]+)">new@`)).Want(200, `value="k99" checked`)
}
