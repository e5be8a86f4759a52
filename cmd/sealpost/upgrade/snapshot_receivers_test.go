package upgrade_test

import (
	"net/http"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/formats"
)

// releasedReceivers describes an account in a released database whose webhooks use an own format, a
// filter and a template, ed25519, OAuth 2 and a chat format.
type releasedReceivers struct {
	// Formats, Webhooks and Delivery are the API's responses. That delivery's body was the data alone.
	Formats, Webhooks, Delivery string
	FilteredOut                 string
}

// recordReceivers returns nil for a program that has no own formats.
func recordReceivers(t *testing.T, p *Process) *releasedReceivers {
	t.Helper()
	format := p.API.Do("PUT", "/api/v1/formats/own", ExampleFormat(t, "Stripe"))
	if format.Status == http.StatusNotFound {
		return nil
	}
	api := p.API.Account("receivers")
	const nowhere, never = "https://receiver.invalid/private", `"event_types":["never"]`
	p.API.Do("PUT", "/api/v1/formats/bare", ExampleFormat(t, "GitHub")).Want(200)
	bare := api.Webhook(NewReceiver(t).URL, never, `"format":"bare"`)
	delivery := api.Post(bare.Path+"/test", "").Has("ok", "true").Text("delivery_id")
	api.Webhook(nowhere, never, `"format":"slack"`, `"oauth2":{"token_url":"https://auth.invalid","client_id":"c","client_secret":"s","scopes":["a"]}`)
	api.Webhook(nowhere, `"filter":{"data":{"n":{"$gt":1.10}}}`, `"template":["{{data.n}}"]`, `"signing":"ed25519"`,
		`"accept_statuses":[302]`, `"metadata":{"team":"é"}`)
	return &releasedReceivers{
		Formats:     p.API.Get("/api/v1/formats").Body,
		Delivery:    api.Get("/deliveries/" + delivery).Body,
		Webhooks:    api.Get("/webhooks").Body,
		FilteredOut: api.Publish("paid", `{"n":1}`),
	}
}

func (r releasedReceivers) check(t *testing.T, p *Process) {
	t.Helper()
	api, receiver := p.API.In("receivers"), NewReceiver(t).Answer(Status(http.StatusFound))
	checkValuesKept(t, "formats", gjson.Parse(r.Formats), gjson.Parse(p.API.Get("/api/v1/formats").Body))
	checkValuesKept(t, "delivery", gjson.Parse(r.Delivery), gjson.Parse(api.Get("/deliveries/"+gjson.Get(r.Delivery, "id").Str).Body))
	checkValuesKept(t, "webhooks", gjson.Parse(r.Webhooks), gjson.Parse(api.Get("/webhooks").Body))
	visitor := NewVisitor(t, p.URL).Enter(api.Post("/portal_links", "").Text("url"))
	visitor.Open("/events/"+r.FilteredOut).Want(200, "data.n must be more than 1.10")

	shaped := gjson.Get(r.Webhooks, "data.0")
	api.Do("PATCH", "/webhooks/"+shaped.Get("id").Str, `{"url":"`+receiver.URL+`"}`).Want(200)
	api.Await(api.Delivery(api.Publish("paid", `{"n":2}`)), "state", "succeeded")
	got := receiver.Await(1)[0]
	if v := formats.Standard.Verify(formats.Captured{Header: got.Header, Body: []byte("[2]")}, shaped.Get("public_key").Str, got.At); !v.OK {
		t.Errorf("%s: %s", got.Body, v.Reason)
	}
}
