package browser

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func (b tab) waitForPreview(text string) {
	b.t.Helper()
	b.waitFor(fmt.Sprintf(`document.getElementById("preview").innerText.includes(%q)`, text))
}

func TestLivePreviews(t *testing.T) {
	t.Parallel()
	b, axe, p := newTab(t), axeSource(t), startDemo(t)
	p.API.Do("PATCH", "/api/v1/settings", `{"formats":null}`).Want(200)
	api := p.API.In("example-shop")
	b.enterDemo(p, "admin")

	b.open(p.URL + "/admin/formats/new?account=example-shop")
	b.fill("name", "acme")
	b.fill("format_headers", "Acme-Signature: {{signature}}")
	b.waitForPreview("A receiver needs {{unix}}")
	b.fill("signature.content", "{{body}}")
	b.waitForPreview("Acme-Signature")
	b.audit(axe, "format-new")
	b.click("Add format")
	b.waitForText("The format was saved")
	api.Webhook(NewReceiver(t).URL, `"format":"acme"`)
	b.audit(axe, "formats")
	b.click("acme")
	b.fill("body", `["{{type}}"]`)
	b.waitForPreview("would break the receivers of 1 webhook")
	b.click("Save changes")
	b.waitForText("Save it anyway")
	b.audit(axe, "format-breaks")

	event := api.Publish("invoice.paid", `{"amount":50,"name":"Ada"}`)
	b.open(p.URL + "/service-webhooks/new?account=example-shop")
	b.fill("url", NewReceiver(t).URL)
	b.click("Filter")
	b.click("What the receiver gets")
	b.eval(`((s) => { s.value = "event:` + event + `"; s.dispatchEvent(new Event("input", {bubbles: true})) })(document.getElementById("preview_on"))`)
	b.waitForPreview("This event would be sent")
	b.fill("filter", `{"data": {"amount": {"$gte": 100}}}`)
	b.waitForPreview("data.amount must be at least 100, and it is 50")
	b.fill("template", `{"text": "{{data.name}} paid"}`)
	b.waitForPreview(`"Ada paid"`)
	if focused := b.eval("document.activeElement.id"); focused != "template" {
		t.Errorf("the preview has moved the focus to %q", focused)
	}
	b.click("Advanced settings")
	b.choose("signing", "ed25519, with a public key")
	b.click("OAuth 2")
	b.audit(axe, "form-filter")
	b.eval(`document.getElementById("save").click()`)
	b.waitForText("whpk_")
	b.audit(axe, "verify-ed25519")
	b.click("Settings and secret")
	b.waitForText("Rotate key")
	b.audit(axe, "settings-filter")
	b.open(p.URL + "/events/" + api.Publish("invoice.paid", `{"amount":50}`))
	b.eval(`document.querySelectorAll("main details").forEach((d) => d.open = true)`)
	b.waitForText("Filtered out")
	b.audit(axe, "event-filtered")
}

func TestAnEndpointFromSvixsAPI(t *testing.T) {
	t.Parallel()
	b, axe, p := newTab(t), axeSource(t), startDemo(t)
	const app = "/api/v1/app/customer-7"
	p.API.Do("PUT", app, `{"name":"Customer 7","uid":"customer-7","metadata":{"plan":"pro"}}`).Want(201)
	p.API.Post(app+"/endpoint", `{"uid":"main","channels":["eu","us"],"url":"`+NewReceiver(t).URL+`"}`).Want(201)
	event := p.API.Post(app+"/msg", `{"eventType":"order.paid","eventId":"order-17","channels":["asia"],"payload":{"total":17}}`).Want(202).Text("id")
	b.enterDemo(p, "admin")

	b.open(p.URL + "/events/" + event)
	b.waitForText("Not in its channels")
	b.audit(axe, "event-channels")
	b.open(p.URL + "/service-webhooks/" + p.API.Get(app+"/endpoint/main").Text("id") + "/settings")
	b.click("Show secret")
	b.waitForText(p.API.Get(app + "/endpoint/main/secret").Text("key"))
	b.audit(axe, "settings-svix")
	b.open(p.URL + "/accounts")
	b.audit(axe, "accounts-uid")
	b.open(p.URL + "/accounts/edit?account=customer-7")
	b.audit(axe, "account-uid")

	// A page of another origin uses a portal token, as Svix's hooks for React do.
	token := p.API.Post("/api/v1/auth/app-portal-access/customer-7", "").Want(200).Text("token")
	b.open(NewReceiver(t).Answer(func(_ context.Context, w http.ResponseWriter, _ Request) { _, _ = io.WriteString(w, "<html><body>") }).URL)
	b.eval(fmt.Sprintf(`void fetch(%q, {method: "PATCH", headers: {authorization: "Bearer %s", "svix-req-id": "1"}, body: "{}"})
		.then((r) => r.json()).then((e) => { document.body.innerText = "endpoint " + e.uid })`, p.URL+app+"/endpoint/main", token))
	b.waitForText("endpoint main")
}
