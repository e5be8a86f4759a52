package console_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

const day = 24 * time.Hour

func linkIn(t *testing.T, message, page string) string {
	t.Helper()
	return Matching(t, message, `http://\S+/`+page+`/\w+`)
}

// failAWebhook has one disabled, which raises an alert.
func failAWebhook(t *testing.T, api API) {
	t.Helper()
	webhook := api.Webhook(NewReceiver(t).Answer(Status(410)).URL)
	api.Publish("order.paid", "{}")
	api.Await(webhook.Path, "enabled", "false")
}

func TestAlertAddressConfirmsFirst(t *testing.T) {
	t.Parallel()
	mailbox := NewMailbox(t, 0)
	s := Start(t, mailbox.Use)
	api, holder := s.API.Account("acme"), NewVisitor(t, s.URL)
	visitor := NewVisitor(t, s.URL).Enter(linkTo(api, withReturn))
	visitor.Submit("/alerts", "email", "a@example.com, b@example.com").Want(422, "Enter an e-mail address")
	visitor.Submit("/alerts", "email", "\ufeff Ops@Example.com\r\n").Want(200, "on its way to ops@example.com", "Not confirmed yet")
	confirm := linkIn(t, mailbox.Exactly(1)[0], "confirm")
	holder.Open(confirm).Want(200, "acme Ltd", "Confirm your address") // as a mail scanner does
	failAWebhook(t, api)
	mailbox.Exactly(1)

	for range 2 {
		holder.Submit(confirm).Want(200, "Your address is confirmed")
	}
	visitor.Submit("/alerts", "email", "ops@example.com").Want(200, "already receives")
	failAWebhook(t, s.API.Account("other"))
	failAWebhook(t, api)
	alert := mailbox.Exactly(2)[1]
	Contains(t, alert, "To: ops@example.com", "was disabled", "acme Ltd", returnURL)
	Lacks(t, alert, "/service-webhooks/")

	stop := linkIn(t, alert, "unsubscribe")
	holder.Open(stop).Want(200, "Stop these alerts?")
	api.Get("/alert_addresses").Has("data.#", "1")
	Contains(t, mailbox.Header("List-Unsubscribe")[1], "<"+stop+">")
	holder.Submit(stop, "List-Unsubscribe", "One-Click").Want(200, "have stopped")
	holder.Submit(confirm).Want(404, "receives no alerts").Lacks("/login")
	failAWebhook(t, api)
	mailbox.Exactly(2)
	Matching(t, visitor.Open("/audit").Words(), "ops@example.com removed the alert address.*ops@example.com confirmed.*Portal visitor added the alert address")
}

func TestOwnerWhoIsAlsoListedGetsOneAlert(t *testing.T) {
	mailbox := NewMailbox(t, 0)
	s, api, owner := setUp(t, mailbox.Use)
	owner.Submit("/alerts", "email", ownerEmail).Want(200)
	NewVisitor(t, s.URL).Submit(linkIn(t, mailbox.Exactly(1)[0], "confirm")).Want(200)
	failAWebhook(t, api)
	mailbox.Exactly(2)
	owner.Submit(owner.Open("/alerts").Find(`/alerts/adr_\w+/delete`)).Want(200, "No addresses yet")
}

func TestAlertsLeadToTheGivenPage(t *testing.T) {
	t.Parallel()
	mailbox := NewMailbox(t, 0)
	s := Start(t, mailbox.Use)
	api := s.API.Account("acme")
	api.Post("/alert_addresses", `{"email":"ops@example.com","return_url":"javascript:1"}`).Want(422).Has("errors.0.location", "return_url")
	s.User("admin@example.com", models.RoleAdmin).Submit("/alerts?account=acme", "email", "ops@example.com", "return_url", platformOrigin).Want(200)
	NewVisitor(t, s.URL).Submit(linkIn(t, mailbox.Exactly(1)[0], "confirm")).Want(200)
	api.Post("/alert_addresses", `{"email":"ops@example.com"}`).Has("return_url", platformOrigin)
	api.Post("/alert_addresses", `{"email":"ops@example.com",`+withReturn+"}").Want(201)
	visitor := NewVisitor(t, s.URL).Enter(linkTo(api, `"return_url":"https://app.example.com/users/58"`))
	visitor.Submit("/alerts", "email", "ops@example.com", "return_url", "https://elsewhere.example").Want(200, "already receives")
	failAWebhook(t, api)
	Contains(t, mailbox.Exactly(2)[1], returnURL)
	Contains(t, visitor.Open("/audit").Words(), "changed the alert address ops@example.com", "now lead to "+returnURL)
}

func TestOverdueCertificatesAreMailedWithinBounds(t *testing.T) {
	mailbox := NewMailbox(t, 0)
	s, api, _ := setUp(t, mailbox.Use)
	api.Post("/alert_addresses", `{"email":"ops@example.com"}`).Want(201).Has("confirmed_at", "")
	NewVisitor(t, s.URL).Submit(linkIn(t, mailbox.Exactly(1)[0], "confirm")).Want(200)
	root := certtest.Root()
	report := func(name string, age time.Duration) {
		api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","certificate_pem":%q}`, root.Issue(age, 90*day, name).PEM)).Want(202)
	}
	report("healthy.example", 61*day)
	configure(s, `"certificates":false`)
	report("hidden.example", 75*day)
	configure(s, `"certificates":true`)
	report("late.example", 75*day)
	Contains(t, mailbox.Exactly(2)[1], "To: ops@example.com", "certificate for late.example is overdue", "acme Ltd", s.URL+"/certificates/", "/unsubscribe/")

	for i := range 15 {
		report(fmt.Sprint("n", i, ".example"), 75*day)
	}
	if n := strings.Count(strings.Join(mailbox.Exactly(1+10), ""), "no more of these messages"); n != 1 {
		t.Errorf("%d messages say that they are the last", n)
	}
	s.Clock.Advance(day + time.Minute)
	report("next-day.example", 75*day)
	mailbox.Exactly(12)
}

func TestConfirmationsAreRateLimited(t *testing.T) {
	mailbox := NewMailbox(t, 0)
	s, api, owner := setUp(t, mailbox.Use)
	add := func(account API, email string) Response {
		return account.Post("/alert_addresses", `{"email":"`+email+`"}`)
	}
	addAndRemove := func(account API, email string) {
		account.Do("DELETE", "/alert_addresses/"+add(account, email).Want(201).Text("id"), "").Want(204)
	}
	for range 3 {
		addAndRemove(api, "target@example.com")
	}
	if r := add(api, "TARGET@example.com").Want(429, "this address has been sent too many links; wait 24 h"); r.Header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	owner.Submit("/alerts", "email", "target@example.com").Want(429, "too many links", `value="target@example.com"`)
	for i := range 7 {
		add(s.API.Account(fmt.Sprint("other", i)), "target@example.com").Want(201)
	}
	add(s.API.Account("last"), "target@example.com").Want(429)
	for i := range 17 {
		addAndRemove(api, fmt.Sprint("n", i, "@example.com"))
	}
	add(api, "another@example.com").Want(429, "this account has sent")
	messages := mailbox.Exactly(3 + 7 + 17)

	s.Clock.Advance(day + time.Minute)
	for i := range 10 {
		add(api, fmt.Sprint("n", i, "@example.com")).Want(201)
	}
	add(api, "another@example.com").Want(422, "remove one first")
	s.Clock.Advance(7 * day)
	for _, message := range messages {
		NewVisitor(t, s.URL).Submit(linkIn(t, message, "confirm")).Want(404)
	}
}

func TestAlertsNeedAMailServer(t *testing.T) {
	_, api, owner := setUp(t)
	api.Post("/alert_addresses", `{"email":"ops@example.com"}`).Want(409, "sends no e-mail")
	owner.Open("/overview").Lacks("/alerts")
	owner.Open("/alerts").Want(200, "sends no e-mail").Lacks("Add address")
}
