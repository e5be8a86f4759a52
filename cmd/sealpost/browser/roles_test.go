package browser

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// A newcomer goes from the set-up link to a verified ping, with the guard on and by keyboard alone.
func TestNewcomer(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	p := Command{Args: append([]string{"serve", "--listen", "127.0.0.1:0"}, Flags(NewStorage(t))...)}.Start(t).Listening()
	b.open(p.Await(`http\S+/setup/\w+`))
	b.fill("email", "me@example.com"+kb.Tab+Password+kb.Tab+"My Cloud"+kb.Tab+kb.Tab+"My Shop"+kb.Enter)
	b.press("Add webhook")
	b.press("Use a test inbox")
	b.waitForText("This is a test inbox")
	b.fill("description", "First"+kb.Enter)
	b.waitForText("whsec_")
	b.press("Send test")
	b.waitForText("Delivered. The receiver answered HTTP 200")
	b.press("See it in the inbox")
	b.waitForText("Signature verified")
	b.eval("history.back()")
	b.waitForText("Send test")
	Lacks(t, b.eval("document.body.innerText"), "whsec_")
}

func TestOwner(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), startDemo(t)
	p.API.Do("PATCH", "/api/v1/settings", `{"formats":null}`).Want(200)
	b.enterDemo(p, "owner")
	b.waitForText("Needs attention")
	b.click("Old billing server")
	b.waitForText("This webhook is disabled")
	b.click("Send test")
	b.waitForText("nothing is at that path")
	b.click("See it in the inbox")
	b.waitFor(`location.pathname.startsWith("/inboxes/")`) // the page that it leaves has a field of that name too
	b.fill("status", "200"+kb.Enter)
	b.waitForText("now answers HTTP 200")
	b.click("Old billing server")
	b.click("Enable and send what was missed")
	b.waitFor(`document.querySelector("#health")?.innerText.includes("Active") && !/Skipped|Pending/.test(document.querySelector("#history").innerText)`)

	b.click("Edit")
	b.fill("description", "Typed before the preview")
	b.choose("format", "Openprovider")
	b.waitForText("every hour for three days")
	b.click("Only some")
	b.click("ssl_panel.issued")
	b.click("Save changes")
	b.waitForText("Typed before the preview")
	b.waitForText("Openprovider · ssl_panel.issued")
	b.click("Copy link")
	b.waitFor(`document.getElementById("announce").textContent == "Copied"`)

	b.click("Verify")
	b.click("Python")
	b.waitForText("compare_digest")
	Lacks(t, b.eval("document.body.innerText"), "hash_equals")
	b.click("Switch account")
	b.click("Example Hosting")
	b.waitForText("Edge servers")
}

func TestLiveHistoryKeepsTheReadersPlace(t *testing.T) {
	t.Parallel()
	b, p, receiver := newTab(t), Serve(t, NewStorage(t)), NewReceiver(t)
	api, release := p.API.Account("acme"), make(chan struct{})
	api.Webhook(receiver.URL, `"timeout_seconds":30`)
	api.PublishMany(30)
	b.enterPortal(api)
	b.click("Deliveries")
	b.waitForText("Updates live")
	receiver.Answer(Hang(release))
	api.Drain()
	slow := "document.getElementById('" + strings.TrimPrefix(api.Delivery(api.Publish("slow.event", "{}")), "/deliveries/") + "')"
	b.waitForText("slow.event")

	b.eval(`(` + slow + `.querySelector("input").click(), scrollTo(0, 400))`)
	api.Publish("newer.event", "{}")
	close(release)
	b.waitForText("There are new deliveries")
	b.waitFor(slow + `.innerText.includes("Delivered")`)
	if got := b.eval(`[scrollY, ` + slow + `.querySelector("input").checked, document.body.innerText.includes("newer.event")]`); got != "400,true,false" {
		t.Errorf("the scroll position, the tick and whether new rows came in: %s", got)
	}
	b.click("Resend selected")
	b.waitForText("You resent 1 delivery")
	receiver.Exactly(33)

	api.Do("DELETE", "", "").Want(204) // ends the visit under the page's next refresh
	b.waitForText("Your visit has ended")
}

func TestSupport(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), startDemo(t)
	b.enterDemo(p, "support")
	b.fill("q", "LEGACY.example.com"+kb.Enter)
	b.click("certificate.issued")
	b.clickOn(`document.querySelector("main summary")`)
	for _, answer := range []string{"Delivered", "Out of scope", "Not in its format", "Skipped"} {
		b.waitForText(answer)
	}
	b.clickOn(row("Delivered") + `.querySelector("a")`)
	b.click("Exact bytes")
	b.waitForText(`{"type":"certificate.issued",`)
	b.click("Formatted")
	b.waitForText(`"type": "certificate.issued",`)
	if got := b.eval(`document.querySelectorAll("main form[method=post]").length`); got != "0" {
		t.Errorf("support is offered %s forms", got)
	}
	b.setViewport(375, "light")
	b.click("Menu")
	b.click("Deliveries")
	b.waitForText("Every delivery to")
}

func TestAdmin(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), startDemo(t)
	b.enterDemo(p, "admin")
	b.click("Accounts")
	b.click("Add an account")
	b.fill("key", "newco"+kb.Tab+"Newco"+kb.Enter)
	b.waitForText("The account was added")
	b.click("Users")
	b.click("Invite a user")
	b.fill("email", "new@example.com")
	b.clickOn(`[...document.querySelectorAll("#accounts label")].find((e) => e.innerText.trim() == "Newco")`)
	b.click("Create invitation")
	b.waitForText("Pass this link on")
	link := b.eval(`document.querySelector("#flash pre").textContent`)
	b.click("All changes")
	b.waitForText("added the user new@example.com")
	b.click("Sign out")
	b.waitForText("Forgot your password")
	b.open(link)
	b.fill("password", Password+kb.Enter)
	b.waitForText("No webhooks yet")
	p.Stop()
}
