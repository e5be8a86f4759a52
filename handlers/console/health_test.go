package console_test

import (
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestAWebhookIsHealthyOnceItsNewURLWorks(t *testing.T) {
	s, api, owner := setUp(t)
	support, fixed := s.User("support@example.com", models.RoleSupport), NewReceiver(t)
	w := api.Webhook(NewReceiver(t).Answer(Status(404)).URL, `"retry_schedule":[]`)
	page := "/service-webhooks/" + w.ID
	api.PublishMany(3)
	api.Drain()
	api.Do("PATCH", w.Path, `{"description":"No fix"}`).Want(200)
	owner.Open(page).Want(200, "Last error: HTTP 404")

	api.Do("PATCH", w.Path, `{"url":"`+fixed.URL+`"}`).Want(200)
	owner.Open(page).Want(200, "Last error, before the webhook was changed: HTTP 404")
	owner.Submit(page + "/recover").Want(200)
	api.Drain()
	owner.Open(page).Want(200, "Active").Lacks("Unstable", "Last error")
	owner.Open("/overview").Want(200, "Nothing needs attention")
	support.Open("/failing").Want(200, "No webhook is failing")

	for _, status := range []int{500, 200} {
		fixed.Answer(Status(status))
		api.Publish("a", "{}")
		api.Drain()
	}
	owner.Open(page).Want(200, "Unstable", "Last error: HTTP 500")
}

func TestOnlyAdminsAreToldOfTheFlagForABlockedAddress(t *testing.T) {
	s, api, owner := setUp(t, func(c *server.Config) { c.AllowNetwork = nil })
	result := api.Post(api.Webhook(NewReceiver(t).URL).Path+"/test", "").Want(200).Lacks("--")
	page := "/deliveries/" + result.Text("delivery_id")
	for _, reader := range []Visitor{owner, NewVisitor(t, s.URL).Enter(linkTo(api))} {
		Lacks(t, reader.Open(page).Want(200, "is a blocked address").Words(), "--allow-network")
	}
	s.User("admin@example.com", models.RoleAdmin).Open(page).Want(200, "--allow-network")
}

func TestAnAlertNamesTheWebhook(t *testing.T) {
	mailbox := NewMailbox(t, 0)
	_, api, _ := setUp(t, mailbox.Use)
	receiver := NewReceiver(t).Answer(Status(410))
	api.Webhook(receiver.URL+"/in?token=not-for-mail", `"description":"Billing server"`)
	api.Publish("a", "{}")
	mail := mailbox.Exactly(1)[0]
	Contains(t, mail, "Billing server", receiver.URL+"/in")
	Lacks(t, mail, "not-for-mail")
}

func TestATypeThatTheFormatLacksIsPointedOut(t *testing.T) {
	_, api, owner := setUp(t)
	const types = `"event_types":["certificate.issued","certificate.revoked","member.added"]`
	page := "/service-webhooks/" + api.Webhook("http://receiver.invalid", types, `"format":"bbserver"`).ID
	Matching(t, owner.Open(page).Words(), `not in the bbserver format: certificate.revoked [A-Z]`)
	form := owner.Open(page + "/edit").Words()
	Matching(t, form, `certificate.revoked [^.]+\. Not in bbserver`)
	for _, format := range []string{`"format":"standard"`, `"format":"svix"`, `"format":"slack"`} {
		page = "/service-webhooks/" + api.Webhook("http://receiver.invalid", types, format).ID
		owner.Open(page).Want(200).Lacks("but not in")
		owner.Open(page + "/edit").Want(200).Lacks("Not in")
	}
}
