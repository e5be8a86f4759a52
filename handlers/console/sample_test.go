package console_test

import (
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestErasingAnEventRemovesItsSample(t *testing.T) {
	s, api, owner := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	other := s.API.Account("other")
	anonymous := s.User("other@example.com", models.RoleOwner, "other")
	event := api.Publish("order.paid", `{"name":"Ada","card":"4242"}`)
	unrelated := api.Publish("order.paid", `{"name":"Bo"}`)

	form := admin.Open("/event-types/order.paid?sample=" + event)
	save := []string{"name", "order.paid", "example", `{"name":"Ada"}`, "sample_event", form.Find(`name="sample_event" value="(\d+)"`)}
	admin.Submit("/event-types", save...).Want(200, "saved")
	s.API.Do("PUT", "/api/v1/event_types/order.paid", `{"description":"Money came in."}`).Want(200)

	// Neither another event of the type nor a test, which has the sample's data, takes the sample along.
	test := other.Post(other.Webhook(NewReceiver(t).URL).Path+"/test", `{"event_type":"order.paid"}`).Text("delivery_id")
	other.Do("DELETE", "/events/"+other.Get("/deliveries/"+test).Text("event_id")+"/data", "").Want(204)
	owner.Open("/events/"+unrelated+"/erase").Want(200, "idempotency key").Lacks("sample")
	owner.Submit("/events/" + unrelated + "/erase").Want(200)
	anonymous.Open("/event-types/order.paid").Want(200, `"Ada"`)

	owner.Open("/events/"+event+"/erase").Want(200, "The sample that was made of it is removed too", "idempotency key")
	owner.Submit("/events/" + event + "/erase").Want(200)
	anonymous.Open("/event-types/order.paid").Want(200, "Money came in.").Lacks(`"Ada"`)
	admin.Submit("/event-types", save...).Want(422, "has been erased")
	anonymous.Open("/event-types/order.paid").Lacks(`"Ada"`)
}

func TestErasingAnEventRemovesASampleThatIsACopyOfIt(t *testing.T) {
	s, api, owner := setUp(t)
	event := api.Publish("order.paid", `{"name":"Ada"}`)
	s.API.Do("PUT", "/api/v1/event_types/order.paid", `{"example": { "name": "Ada" }}`).Want(200)
	owner.Open("/event-types/order.paid").Want(200, `"Ada"`)
	api.Do("DELETE", "/events/"+event+"/data", "").Want(204)
	owner.Open("/event-types/order.paid").Want(200).Lacks(`"Ada"`)
}

func TestAnOwnTypeIsShownAsTheReadersWebhooksGetIt(t *testing.T) {
	s, api, owner := setUp(t)
	s.API.Do("PUT", "/api/v1/event_types/order.paid", `{"example":{"total":12}}`).Want(200)
	Contains(t, owner.Open("/event-types").Words(), "order.paid Every format")

	receiver := NewReceiver(t)
	api.Webhook(receiver.URL, `"format":"svix"`)
	firstTab := owner.Open("/event-types/order.paid").Find(`name="format" checked/?>([^<]+)`)
	Contains(t, firstTab, "Svix")

	templated := api.Webhook(receiver.URL, `"description":"Ledger"`, `"template":{"sum":"{{data.total}}"}`)
	api.Post(templated.Path+"/test", `{"event_type":"order.paid"}`).Want(200)
	shown := strings.Join(strings.Fields(owner.Open("/event-types/order.paid").Words()), "")
	Contains(t, shown, string(receiver.Await(1)[0].Body))
}

func TestDeletingAnAccountTakesItsSamplesAndNamesItsOwners(t *testing.T) {
	s, api, _ := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	for name, account := range map[string]API{"order.paid": api, "order.kept": s.API.Account("other")} {
		form := admin.Open("/event-types/" + name + "?sample=" + account.Publish(name, `{"name":"Ada"}`))
		formTo(t, form, "POST /event-types").send(admin, s).Want(200, "saved")
	}
	api.Do("DELETE", "", "").Want(204)
	s.API.Get("/api/v1/event_types/order.paid").Lacks("Ada")
	s.API.Get("/api/v1/event_types/order.kept").Want(200, "Ada")
	Contains(t, admin.Open("/admin/audit").Words(), "removed the user "+ownerEmail+" Role: owner. Accounts: acme")
}
