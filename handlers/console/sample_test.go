package console_test

import (
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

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
