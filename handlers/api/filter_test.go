package api_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

func TestFiltersChooseEvents(t *testing.T) {
	_, api, receiver := setUp(t)
	const filter = `{"data":{"id":{"$gt":9007199254740992},"plan":"<pro>"}}`
	webhook := api.Webhook(receiver.URL, `"filter": `+strings.ReplaceAll(filter, ":", " : "))
	api.Get(webhook.Path).Want(200, `"filter":`+filter)
	publish := func(data, deliveries string) {
		t.Helper()
		api.Post("/events", `{"type":"a","data":`+data+"}").Has("deliveries", deliveries)
	}
	publish(`{"id":9007199254740992,"plan":"<pro>"}`, "0")
	publish(`{"id":9007199254740993,"plan":"<pro>"}`, "1")
	api.Post(webhook.Path+"/test", "").Has("ok", "true")

	api.Do("PATCH", webhook.Path, `{"description":"keeps the filter"}`).Want(200, filter)
	api.Do("PATCH", webhook.Path, `{"filter":{"data":{"id":1}}}`).Want(200)
	publish(`{"id":9007199254740993,"plan":"<pro>"}`, "0")
	publish(`{"id":1.0}`, "1")
	api.Do("PATCH", webhook.Path, `{"filter":null}`).Want(200, `"filter":null`)
	publish("{}", "1")
	receiver.Exactly(4)
}

func TestAFilterSeesAReportInItsWebhooksFormat(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.URL+"/a", `"format":"slack"`, `"filter":{"data":{"domains":{"$endsWith":".example.com"}}}`)
	api.Webhook(receiver.URL+"/b", `"format":"vanitycert"`, `"filter":{"data":{"domain_name":"shop.example.com"}}`)
	for domain, want := range map[string]string{"shop.example.com": "2", "mail.example.com": "1", "example.org": "0"} {
		api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","certificate_pem":%q}`, certtest.Root().Valid(domain).PEM)).Has("deliveries", want)
	}
}

func TestNoEventIsLostWhileItsFilterChanges(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL)
	var editing sync.WaitGroup
	editing.Go(func() {
		for i := range 60 { // each of these passes the first 100
			api.Do("PATCH", webhook.Path, fmt.Sprintf(`{"filter":{"data":{"n":{"$lt":%d}}}}`, 100+i)).Want(200)
		}
	})
	api.PublishMany(100)
	editing.Wait()
	receiver.Exactly(100)
}

func TestPreview(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"event_types":["paid"]`, `"filter":{"data":{"n":{"$gte":100}}}`, `"headers":{"X-Token":"private"}`)
	event := api.Publish("paid", `{"n":50}`)
	api.Post(webhook.Path+"/preview", `{"event_id":" `+event+`","template":["{{data.n}}","{{account}}"]}`).Lacks("private", webhook.Secret).
		Has("verdict", "filtered_out", "unmet", "data.n must be at least 100, and it is 50", "request.body", `[50,"acme"]`, "request.headers.webhook-id", event)
	api.Post(webhook.Path+"/preview", `{"event_type":"paid","data":{"n":100}}`).Has("verdict", "matched")
	api.Post(webhook.Path+"/preview", `{"event_type":"certificate.issued"}`).Has("verdict", "not_subscribed")
	api.Post("/webhooks/preview", `{"format":"discord"}`).Has("verdict", "matched").Want(200, "Test ping")
	api.Post("/webhooks/preview", `{"filter":{"n":1}}`).Want(422, "filter: at n,")
	api.Post("/webhooks/preview", `{"event_type":"no.such"}`).Want(422, "event_type")
	s.API.Account("other").Post("/webhooks/preview", `{"event_id":"`+event+`"}`).Want(422, "there is no event")
	api.Get(webhook.Path).Want(200, `"template":null`)
	receiver.Exactly(0)
}

func TestBadReceiverSettingsSayWhere(t *testing.T) {
	_, api, receiver := setUp(t)
	const client = `"oauth2":{"token_url":"https://auth.example.com/token","client_id":"c","client_secret":"hush"}`
	for _, c := range []struct{ fields, location, message string }{
		{`"filter":{"data":{"n":{"$regex":"a"}}}`, "filter", "at data.n.$regex, there is no such operator"},
		{`"filter":"data.n > 1"`, "filter", "write a JSON object"},
		{`"template":{"a":["{{nope}}"]}`, "template", "at a[0], there is no placeholder {{nope}}"},
		{`"template":{},"format":"slack"`, "template", "only the standard format"},
		{`"signing":"rsa"`, "signing", "use hmac or ed25519"},
		{`"signing":"ed25519","format":"bbserver"`, "signing", "only the standard format"},
		{`"signing":"ed25519","secret":"hush"`, "secret", "whsk_"},
		{`"secret":"whsk_nWGxne/9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A="`, "secret", "set signing to ed25519"},
		{`"oauth2":{"scopes":"a b"}`, "oauth2", "expected an array, not this string, for scopes"},
		{`"accept_statuses":[99]`, "accept_statuses", "from 200 to 599"},
		{`"accept_statuses":["302"]`, "accept_statuses", "whole number"},
		{`"metadata":{"a":1}`, "metadata", "expected a string"},
		{`"metadata":{"a":"\u0000"}`, "metadata", "NUL"},
		{`"metadata":{"a":"` + strings.Repeat("é", 501) + `"}`, "metadata", "at most 500"},
		{strings.Replace(client, "https://", "", 1), "oauth2.token_url", "full http or https URL"},
		{strings.Replace(client, `"c"`, `" "`, 1), "oauth2.client_id", ""},
		{strings.Replace(client, `"client_secret"`, `"secret"`, 1), "oauth2", "unknown field"},
		{client + `,"headers":{"authorization":"hush"}`, "headers", "is set by OAuth 2"},
	} {
		rejection := api.Post("/webhooks", `{"url":"`+receiver.URL+`",`+c.fields+"}").Want(422).Has("errors.0.location", c.location).Lacks("hush")
		Contains(t, rejection.Text("errors.0.message"), c.message)
	}
	api.Get("/webhooks").Has("data.#", "0")

	// What was read can be sent back, but a secret that cannot be read is not sent to another URL.
	webhook := api.Webhook(receiver.URL, client, `"metadata":{"Team ":" é <&>"}`)
	stored := api.Get(webhook.Path).Lacks("hush").Has("metadata", `{"Team ":" é <&>"}`).Text("oauth2")
	api.Do("PATCH", webhook.Path, `{"oauth2":`+stored+"}").Want(200)
	api.Do("PATCH", webhook.Path, `{"oauth2":`+strings.Replace(stored, "auth.", "other.", 1)+"}").Want(422, "enter the secret again")
	api.Do("PATCH", webhook.Path, `{"oauth2":null,"metadata":null}`).Has("oauth2", "", "metadata", "{}")
}
