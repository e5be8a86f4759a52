package browser

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestTypingIsNotLostOnTheWebhookForm(t *testing.T) {
	b, relay := newTab(t), NewRelay(t, "")
	s := Start(t, func(c *server.Config) { c.PublicURL = "http://" + relay.Addr })
	relay.Retarget(strings.TrimPrefix(s.URL, "http://"))
	api := s.API.Account("acme")
	b.open(api.Post("/portal_links", "").Text("url"))
	b.click("Continue")
	b.click("Add webhook")
	b.sees("Use a test inbox")
	relay.Delay(latency)

	b.eval(`document.getElementById("use-inbox").click(), document.getElementById("description").focus()`)
	b.sees("This is a test inbox")
	if focus := b.eval("document.activeElement.id"); focus != "description" {
		t.Errorf("the late answer has moved the cursor to %q", focus)
	}
	const blocked = `getComputedStyle(document.getElementById("event_types")).pointerEvents == "none"`
	b.eval(`window.wasBlocked = false, setInterval(() => wasBlocked ||= ` + blocked + `, 10)`)
	b.choose("format", "bbserver")
	b.until("wasBlocked && !(" + blocked + ")")
	relay.Delay(0)

	for _, step := range []struct {
		leave, next string
		questions   int64
	}{{"Cancel", "No webhooks yet", 0}, {"Event types", "certificate.issued", 1}} {
		b.fill("description", "Unsaved")
		b.clickOn(`[...document.querySelectorAll("a")].find((a) => a.innerText.trim() == "` + step.leave + `")`)
		b.until(`!document.getElementById("description")`)
		b.sees(step.next)
		if asked := b.questions.Load(); asked != step.questions {
			t.Errorf("after %s, the browser has asked %d times", step.leave, asked)
		}
		b.click("Webhooks")
		b.click("Add webhook")
	}
	b.fill("url", "http://receiver.invalid")
	b.clickOn(`document.getElementById("save")`)
	b.sees("The webhook was added")
	if b.questions.Load() != 1 {
		t.Error("saving has asked whether to leave")
	}
}
