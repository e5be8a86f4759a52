package console_test

import (
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestFilteredOutByTheFilterAsItWas(t *testing.T) {
	_, api, owner := setUp(t)
	webhook := api.Webhook(NewReceiver(t).URL, `"filter":{"data":{"plan":"<b>pro","amount":{"$gte":100}}}`)
	first := api.Publish("paid", `{"plan":"<b>pro","amount":99.90}`)
	owner.Open("/events/"+first).Want(200, "Filtered out", "data.amount must be at least 100, and it is 99.90.").Lacks("changed since")
	page := owner.Open("/events/" + api.Publish("paid", `{"plan":"<i>free"}`))
	page.Want(200, `data.plan must be "<b>pro", and it is "<i>free"`)
	Lacks(t, page.HTML, "<b>", "<i>")
	api.Do("PATCH", webhook.Path, `{"filter":null}`).Want(200)
	owner.Open("/events/"+first).Want(200, "Filtered out", "at least 100", "The filter has been changed since.")
}

func TestTheFormSetsWhatTheAPISets(t *testing.T) {
	_, api, owner := setUp(t)
	form := []string{
		"url", NewReceiver(t).URL, "filter", "\ufeff{\r\n  \"data\": {\"n\": 1.10}\r\n}\r\n", "template", ` {"text": "<{{data.n}}>"} `,
		"signing", "ed25519", "accept_statuses", "303; 302", "metadata", `{"team": "é & co"}`,
		"oauth2.token_url", " https://auth.example.com/token ", "oauth2.client_id", "c", "oauth2.scopes", " a  b ",
	}
	owner.Submit("/service-webhooks", form...).Want(422, "Client secret", "{{data.n}}", "é & co", "303; 302")
	created := owner.Submit("/service-webhooks", append(form, "oauth2.client_secret", "private")...)
	stored := api.Get("/webhooks").Has("data.0.[filter,template,accept_statuses,metadata,oauth2]",
		`[{"data":{"n":1.10}},{"text":"<{{data.n}}>"},[302,303],{"team":"é & co"},{"token_url":"https://auth.example.com/token","client_id":"c","scopes":["a","b"]}]`)
	path, key := "/service-webhooks/"+stored.Text("data.0.id"), stored.Text("data.0.public_key")
	created.Want(200, key, "Ed25519PublicKey").Lacks("whsk_", "private")
	owner.Open(path+"/settings").Want(200, key, "Rotate key", "302, 303", "é & co", "auth.example.com", `"n": 1.10`)
	owner.Open(path+"/edit").Want(200, `"n": 1.10`, `value="a b"`, `value="302, 303"`, `"team": "é & co"`, `value="ed25519" selected`).Lacks("private")

	owner.Submit(path, form...).Want(200, "The changes were saved")
	api.Get("/webhooks").Has("data.0.public_key", key, "data.0.oauth2.client_id", "c")
	owner.Submit(path+"/rotate").Want(200, "Previous public key", key).Lacks("whsk_")

	Matching(t, owner.Submit(path, form[0], form[1], "signing", "hmac").Revealed(), "^whsec_")
	api.Get("/webhooks").Has("data.0.[filter,template,accept_statuses,metadata]", "[null,null,[],{}]", "data.0.oauth2", "")
	owner.Open("/audit").Want(200, `Filter: from {"data":{"n":1.10}} to none`, "Signing: from ed25519 to hmac", "Client secret: changed",
		"Also count as success: from 302, 303 to none", `Metadata: from {"team":"é & co"} to none`).Lacks("private")
	owner.Submit(path, form[0], form[1], "filter", `{"n": 1}`, "metadata", "team=x", "accept_statuses", "3xx").
		Want(422, "At n, an event has only type and data", "Write a JSON object whose values are strings", `"3xx" is not a status`)
}

func TestTheFormsPreview(t *testing.T) {
	s, api, owner := setUp(t)
	event := api.Publish("paid", `{"n":50}`)
	owner.Open("/service-webhooks/new").Want(200, `<option value="event:`+event+`">Event: paid`, `<details id="filtering" class="panel">`, `<details id="previewing" class="panel">`)
	preview := func(fields ...string) Page {
		return owner.Submit("/service-webhooks", append([]string{"step", "preview", "url", "half-ty", "types", "chosen", "preview_on", "event:" + event}, fields...)...)
	}
	preview("filter", `{"data":{"n":{"$gt":50}}}`).Want(200, "data.n must be more than 50, and it is 50")
	preview("template", `{"sum":"{{data.n}}"}`).Want(200, "This event would be sent", `"sum": 50`)
	preview("more_types", "other").Want(200, "paid is not among the chosen event types")
	preview("template", `{"sum":"{{n}}"}`).Want(200, "At sum, there is no placeholder {{n}}").Lacks("Request body")
	preview("format", "slack").Want(200, `"text": "n:\n50"`).Lacks(`name="template"`)
	other := s.API.Account("other").Publish("paid", `{"private":1}`)
	owner.Submit("/service-webhooks", "step", "preview", "preview_on", "event:"+other).Want(200, "There is no event").Lacks("private")
	api.Get("/webhooks").Has("data.#", "0")
}

func TestAChatWebhookInTheConsole(t *testing.T) {
	_, api, owner := setUp(t)
	receiver := NewReceiver(t).Answer(Status(404))
	path := owner.Submit("/service-webhooks", "url", receiver.URL+"/T0/private", "format", "slack").Path
	owner.Open(path+"/settings").Want(200, "the URL is the secret").Lacks("Rotate", "/verify", "private")
	shown := owner.Open(path + "/edit").Lacks("private").Find(`value="([^"]+)" id="url"`)
	owner.Submit(path, "url", shown, "format", "slack", "rate_limit", "1").Want(200, "The changes were saved")
	owner.Submit(path+"/test").Want(200, "Slack answered HTTP 404 Not Found", "Make a new URL in Slack").Lacks("private")
	Contains(t, receiver.Await(1)[0].Path, "/T0/private")
	owner.Submit(path, "url", strings.Replace(shown, "http:", "https:", 1), "format", "slack").Want(422, "Enter the whole URL")

	owner.Submit(path, "url", receiver.URL+"/T0/private2", "format", "slack").Want(200)
	owner.Open("/audit").Want(200, "/[redacted]", "URL: changed").Lacks("private")

	failing := api.Webhook(receiver.URL, `"oauth2":{"token_url":"`+receiver.URL+`","client_id":"c","client_secret":"private"}`)
	owner.Submit("/service-webhooks/"+failing.ID+"/test").Want(200, "no OAuth 2 token", "HTTP 404", "Token endpoint error")
}

func TestAnAdminDefinesAFormat(t *testing.T) {
	s, api, owner := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin, "acme")
	admin.Open("/admin/formats").Want(200, "No formats of your own yet")
	admin.Open("/admin/formats/new").Want(200, "X-Signature: t=", "Request body")
	form := []string{
		"name", " Acme ", "title", "Acme <v1>", "body", `{"is": "{{data}}"}`, "format_headers", "At: {{unix}}\r\nSig: {{signature}}\r\n",
		"signature.content", `{{unix}}\n{{body}}`, "signature.encoding", "base64", "signature.separator", " ", "retry_schedule", "60, 600",
	}
	with := func(changes ...string) []string { return slices.Concat(changes, form) } // the first value of a name counts
	event := api.Publish("paid", `{"n":50}`)
	admin.Submit("/admin/formats/new", with("step", "preview", "name", "", "preview_on", "event:"+event)...).Want(200, `"n": 50`)
	admin.Submit("/admin/formats/new", with("format_headers", "Host: x")...).Want(422, `href="#format_headers">Headers</a>: At "Host", Host belongs`, "Acme <v1>")
	admin.Submit("/admin/formats/new", form...).Want(200, "The format was saved", "HMAC-SHA256 in Sig")
	s.API.Get("/api/v1/formats/acme").Has("signature.content", "{{unix}}\n{{body}}", "signature.separator", " ", "retry_schedule", "[60,600]")
	admin.Submit("/admin/formats/new", form...).Want(422, "a format of this name already")
	admin.Open("/admin/formats/acme/edit").Want(200, `value="{{unix}}\n{{body}}"`, "Sig: {{signature}}")

	// To an owner it is like a built-in one.
	Lacks(t, owner.Open("/service-webhooks/new").HTML, "<v1>")
	inbox := owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`)
	path := owner.Submit("/service-webhooks", "url", inbox, "format", "acme").Path
	owner.Open(path+"/verify").Want(200, "Acme <v1>", `header.Get("Sig")`)
	owner.Open(path+"/rotate").Want(200, "Keep signing with the old secret too")
	owner.Submit(path+"/test").Want(200, "Delivered")
	owner.Open("/inboxes/"+inbox[strings.LastIndex(inbox, "/")+1:]).Want(200, "Signature verified")
	owner.Open("/event-types/certificate.issued").Want(200, "Acme <v1>", `"is": {`)

	const warning = "would break the receivers of 1 webhook: the body changes"
	admin.Submit("/admin/formats/acme/edit", with("body", "[]", "step", "preview")...).Want(200, warning)
	admin.Submit("/admin/formats/acme/edit", with("body", "[]")...).Want(409, warning, "Save it anyway")
	s.API.Get("/api/v1/formats/acme").Has("body.is", "{{data}}")
	admin.Submit("/admin/formats/acme/edit", with("body", "[]", "confirm", "yes")...).Want(200, "The format was saved")
	admin.Submit("/admin/formats/acme/delete").Want(409, "in use by 1 webhook")
	owner.Submit(path + "/delete").Want(200)
	admin.Submit("/admin/formats/acme/delete").Want(200, "The format was deleted")
	admin.Open("/admin/audit").Want(200, "saved the format", "the body changes", "deleted the format")
}
