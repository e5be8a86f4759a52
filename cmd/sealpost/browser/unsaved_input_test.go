package browser

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestTypingIsNotLostOnTheWebhookForm(t *testing.T) {
	t.Parallel()
	b, relay := newTab(t), NewRelay(t, "")
	s := Start(t, func(c *server.Config) { c.PublicURL = "http://" + relay.Addr })
	relay.Retarget(strings.TrimPrefix(s.URL, "http://"))
	api := s.API.Account("acme")
	b.open(api.Post("/portal_links", "").Text("url"))
	b.click("Continue")
	b.click("Add webhook")
	b.waitForText("Use a test inbox")
	form := b.eval("location.href")
	relay.Delay(latency)

	b.eval(`document.getElementById("use-inbox").click(), document.getElementById("description").focus()`)
	b.waitForText("This is a test inbox")
	if focus := b.eval("document.activeElement.id"); focus != "description" {
		t.Errorf("the late answer has moved the cursor to %q", focus)
	}
	b.eval(`((format) => {
		format.value = "bbserver", format.dispatchEvent(new Event("change", {bubbles: true}));
		setTimeout(() => { const some = document.querySelector("[name=types][value=chosen]"); some.focus(), some.click() }, 50);
	})(document.getElementById("format"))`)
	b.waitForText("Not in bbserver") // which shows only under "Only some"
	b.waitFor(`document.activeElement.matches("[value=chosen]:checked") && document.getElementById("format-help").innerText.includes("20 attempts")`)
	b.choose("format", "BrandSSL")
	b.waitForText("sends the secret itself in a header")
	relay.Delay(0)

	for _, step := range []struct {
		leave, next string
		dialogs     int64
	}{{"Cancel", "No webhooks yet", 0}, {"Event types", "certificate.issued", 1}} {
		b.fill("description", "Unsaved")
		b.clickOn(`[...document.querySelectorAll("a")].find((a) => a.innerText.trim() == "` + step.leave + `")`)
		b.waitFor(`!document.getElementById("description")`)
		b.waitForText(step.next)
		if asked := b.dialogs.Load(); asked != step.dialogs {
			t.Errorf("after %s, the browser has asked %d times", step.leave, asked)
		}
		b.open(form)
	}
	b.clickOn(`document.getElementById("save")`)
	b.waitForText("Nothing was saved")
	b.click("Webhooks")
	b.waitForText("No webhooks yet")
	if asked := b.dialogs.Load(); asked != 2 {
		t.Errorf("after saving, and leaving the refused form, the browser has asked %d times", asked)
	}
}

func TestTheBackButtonUndoesNoColleaguesChange(t *testing.T) {
	t.Parallel()
	b, s := newTab(t), Start(t)
	api := s.API.Account("acme")
	webhook := api.Webhook("http://receiver.invalid")
	b.open(api.Post("/portal_links", "").Text("url"))
	b.click("Continue")
	b.waitForText("Overview")
	save := func() {
		b.clickOn(`document.getElementById("save")`)
		b.waitForText("The changes were saved")
	}
	b.open(s.URL + "/service-webhooks/" + webhook.ID + "/edit")
	b.click("Only one domain")
	b.fill("domain", "example.com")
	save()
	api.Do("PATCH", webhook.Path, `{"scope":{"type":"all"}}`).Want(200)
	b.eval("setTimeout(() => history.back())")
	b.fill("description", "Later")
	save()
	api.Get(webhook.Path).Has("description", "Later", "scope.type", "all")
}
