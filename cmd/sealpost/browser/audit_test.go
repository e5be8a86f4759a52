package browser

import (
	"testing"

	"github.com/chromedp/chromedp/kb"
)

// The ticket says: "Our webhook worked until Tuesday, and we did not touch it."
func TestWhoChangedThisWebhook(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), startDemo(t)
	api := p.API.Account("globex")
	webhook := api.Webhook("https://old.globex.example/hook", `"description":"Rechnungsprüfung"`)
	api.Webhook("https://other.globex.example/hook")
	deploy := api.As(api.Post("/keys", `{"name":"Deploy script"}`).Text("key"))
	deploy.Do("PATCH", webhook.Path, `{"url":"https://new.globex.example/hook?token=tell-nobody"}`).Want(200)
	b.enterDemo(p, "support")
	const entries = `document.querySelectorAll(".feed > li").length`

	b.fill("q", "old.globex.example"+kb.Enter)
	b.click("Rechnungsprüfung")
	b.click("Changes")
	b.waitForText("API key “Deploy script” changed the webhook")
	b.waitForText("from https://old.globex.example/hook to https://new.globex.example/hook?[redacted]")
	b.waitFor(entries + " == 2")

	// What else has that key done?
	b.click("Audit log")
	b.waitFor(entries + " == 5")
	b.fill("actor", "deploy"+kb.Enter)
	b.waitFor(entries + ` == 1 && location.search.includes("actor=deploy")`)
	b.eval("history.back()")
	b.waitFor(entries + " == 5")

	b.fill("q", "PRÜFUNG"+kb.Enter)
	b.waitFor(entries + " == 2")
	b.choose("object", "The account")
	b.waitForText("No changes match")
	b.click("Clear the filters")
	b.waitFor(entries + " == 5")
}
