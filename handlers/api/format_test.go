package api_test

import (
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/formats"
)

const acmeFormat = `{"title":"Acme v1","body":{"note":"<&>","data":"{{data}}"},
	"headers":{"Acme-Event":"{{type}}","Acme-Signature":"t={{unix}},v1={{signature}}"},
	"signature":{"content":"{{unix}}.{{body}}","algorithm":"sha256","encoding":"hex"},"retry_schedule":[60,600,3600]}`

func TestAFormatsLife(t *testing.T) {
	s, api, receiver := setUp(t)
	const path = "/api/v1/formats/acme"
	put := func(old, now string) Response { return s.API.Do("PUT", path, strings.Replace(acmeFormat, old, now, 1)) }
	put("{{unix}}.{{body}}", "{{unix}}").Want(422, "must cover the body").Has("errors.0.location", "signature.content")
	put("Acme-Event", "Host").Want(422, "Host belongs to the connection").Has("errors.0.location", "headers")
	put("{{data}}", "{{date}}").Want(422, "at data, there is no placeholder {{date}}").Has("errors.0.location", "body")
	put(`"algorithm"`, `"hash"`).Want(422, "unknown field")
	s.API.Do("PUT", "/api/v1/formats/Slack", acmeFormat).Want(422, "reserved")
	s.API.Do("GET", path, "").Want(404)

	put("v1=", "v0=").Want(200)
	put("", "").Want(200, "<&>").Has("name", "acme", "webhooks", "0") // nobody uses it yet
	Contains(t, s.API.Get("/api/v1/settings").Text("formats"), `"acme"`)
	webhook := api.Webhook(receiver.URL, `"format":" ACME"`)
	api.Do("PATCH", webhook.Path, `{"headers":{"acme-event":"x"}}`).Want(422, "is set by the acme format")
	s.API.Do("PUT", path, s.API.Get(path).Body).Want(200)
	put("Acme v1", "Acme").Want(200)
	put(`"hex"`, `"base64"`).Want(409, "would break the receivers of 1 webhook: the signature changes")
	s.API.Post(path+"/preview", strings.Replace(acmeFormat, "Acme-Event", "Event", 1)).
		Has("breaks", `["the header Acme-Event is no longer sent"]`, "request.headers.Event", "webhook.test")
	s.API.Get("/api/v1/formats").Has("data.#.signature.encoding", `["hex"]`, "data.0.webhooks", "1")
	put(`"hex"}`, `"base64"},"confirm":true`).Want(200)
	s.API.Do("PUT", path, `{"confirm":true}`).Want(422, "cannot gain or lose its signature")

	delivery := "/deliveries/" + api.Post(webhook.Path+"/test", "").Has("ok", "true").Text("delivery_id")
	Matching(t, receiver.Await(1)[0].Header.Get("Acme-Signature"), `^t=\d+,v1=[\w+/]{43}=$`)
	s.API.Do("DELETE", path, "").Want(409, "in use by 1 webhook")
	api.Do("DELETE", webhook.Path, "").Want(204)
	s.API.Do("DELETE", path, "").Want(204)
	api.Get(delivery).Want(200, "Acme-Signature")
	api.Post("/webhooks", `{"url":"`+receiver.URL+`","format":"acme"}`).Want(422, "there is no format")
}

func TestEd25519(t *testing.T) {
	s, api, receiver := setUp(t)
	created := api.Post("/webhooks", `{"url":"`+receiver.URL+`","signing":" Ed25519"}`).Want(201).Lacks(`"secret"`, "whsk_")
	path, first := "/webhooks/"+created.Text("id"), Matching(t, created.Text("public_key"), `^whpk_[\w+/]{43}=$`)
	verifiesWith := func(verdicts map[string]bool) {
		t.Helper()
		delivery := api.Post(path+"/test", "").Has("ok", "true").Text("delivery_id")
		api.Get("/deliveries/" + delivery).Lacks("whsk_")
		got := receiver.Requests()[len(receiver.Requests())-1]
		for key, want := range verdicts {
			if v := formats.Standard.Verify(formats.Captured{Header: got.Header, Body: got.Body}, key, s.Clock.Now()); v.OK != want {
				t.Errorf("with %s: %s", key, v.Reason)
			}
		}
	}
	verifiesWith(map[string]bool{first: true})

	second := api.Post(path+"/rotate_secret", "").Has("secret", "").Lacks("whsk_", first).Text("public_key")
	api.Get(path).Has("signing", "ed25519", "public_key", second, "previous_public_key", first)
	verifiesWith(map[string]bool{first: true, second: true})
	s.Clock.Advance(25 * time.Hour)
	api.Get(path).Has("public_key", second, "previous_public_key", "")
	verifiesWith(map[string]bool{first: false, second: true})

	// The first key of RFC 8032, section 7.1.
	api.Post(path+"/rotate_secret", `{"secret":"whsk_nWGxne/9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A="}`).
		Has("public_key", "whpk_11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=").Lacks("whsk_")

	// No change of the signing or the format gets the private key out.
	api.Do("PATCH", path, `{"format":"brandssl"}`).Want(422, "only the standard format")
	secret := api.Do("PATCH", path, `{"signing":"hmac"}`).Has("public_key", "").Lacks("whsk_").Text("secret")
	verifiesWith(map[string]bool{secret: true, second: false})
	api.Get(path).Lacks(secret)
}

func TestChangingToAndFromAnOwnFormat(t *testing.T) {
	s, api, receiver := setUp(t)
	latest := func(webhook Webhook, header string) string {
		t.Helper()
		api.Post(webhook.Path+"/test", "").Has("ok", "true")
		return receiver.Requests()[len(receiver.Requests())-1].Header.Get(header)
	}

	// A secret from before a rotation does not follow into a format that it need not suit.
	webhook := api.Webhook(receiver.URL, s.Format("stripe", ExampleFormat(t, "Stripe")), `"secret":"whsk_not-a-key"`)
	api.Post(webhook.Path+"/rotate_secret", "").Want(200)
	api.Do("PATCH", webhook.Path, `{"format":"standard"}`).Want(200)
	Matching(t, latest(webhook, "webhook-signature"), `^v1,\S+$`)

	// A token does not take the place of a signature.
	inAuthorization := s.Format("auth", `{"headers":{"Authorization":"{{signature}}"},"signature":{"content":"{{body}}"}}`)
	webhook = api.Webhook(receiver.URL, `"oauth2":{"token_url":"`+receiver.URL+`","client_id":"c","client_secret":"s"}`)
	api.Do("PATCH", webhook.Path, "{"+inAuthorization+"}").Want(422, "cannot be used with OAuth 2")

	// A custom header outlasts one that the format gains.
	webhook = api.Webhook(receiver.URL, s.Format("plain", "{}"), `"headers":{"X-Tenant":"mine"}`)
	s.Format("plain", `{"headers":{"X-Tenant":"{{account}}"}}`)
	api.Do("PATCH", webhook.Path, `{"headers":{"X-Tenant":"still mine"}}`).Want(200)
	Matching(t, latest(webhook, "X-Tenant"), "^still mine$")
}
