package browser

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func (b tab) enterPortal(api API) {
	b.t.Helper()
	b.open(api.Post("/portal_links", "").Text("url"))
	b.click("Continue")
	b.waitForText("Signed in as")
}

func TestDeliveryLog(t *testing.T) {
	t.Parallel()
	b, p, receiver := newTab(t), Serve(t, NewStorage(t)), NewReceiver(t)
	api := p.API.Account("acme")
	api.Webhook(receiver.URL, `"retry_schedule":[3600]`)
	var ids []string
	for n := range 4 {
		if n == 3 {
			receiver.Answer(Status(500))
		}
		delivery := api.Delivery(api.Publish("order.paid", fmt.Sprintf(`{"order_id":%d}`, 100+n)))
		ids = append(ids, api.Await(delivery, "attempt_count", "1").Text("id"))
	}
	b.setTimeZone("Asia/Tokyo")
	b.enterPortal(api)
	b.click("Deliveries")
	b.waitForText("JST")
	selected := func(n int) {
		t.Helper()
		b.waitFor(fmt.Sprintf(`document.getElementById("detail").innerText.includes('"order_id": %d') && location.search.includes("selected=%s") &&
			[...document.querySelectorAll("tr[aria-current]")].map((r) => r.id).join() == %[2]q`, 100+n, ids[n]))
	}

	b.clickOn(row("order_id: 102"))
	selected(2)
	b.do(chromedp.KeyEvent(kb.ArrowDown + "j"))
	selected(0)
	b.do(chromedp.KeyEvent("k"))
	selected(1)
	b.open(b.eval("location.href"))
	selected(1)
	if b.eval(`document.getElementById("detail").getBoundingClientRect().left >= document.getElementById("history").getBoundingClientRect().right`) != "true" {
		t.Error("the detail is not beside the list")
	}

	b.choose("state", "Retrying")
	b.waitFor(`location.search.includes("state=retrying") && document.querySelectorAll(".log [data-row]").length == 1`)
	b.eval("history.back()")
	selected(1)
	b.do(chromedp.KeyEvent("/"))
	b.waitFor(`document.activeElement.id == "q"`)
	b.fill("q", "103"+kb.Enter)
	b.waitFor(`location.search.includes("q=103") && !location.search.includes("state")`)

	// Nothing that the page said at first may contradict what it says later.
	release := make(chan struct{})
	receiver.Answer(Hang(release))
	b.clickOn(`document.querySelector('#detail form[action$="/resend"] button')`)
	b.waitForText("You resent this delivery")
	close(release)
	b.waitForText("Delivered. The receiver answered")
	b.waitFor(`document.getElementById("history").innerText.includes("Delivered")`)
	Lacks(t, b.eval(`document.querySelector("main").innerText`), "being sent", "Waiting")

	b.setViewport(375, "light")
	b.open(p.URL + "/deliveries")
	b.clickOn(row("order_id: 101"))
	b.waitFor(`location.pathname.endsWith("/deliveries/` + ids[1] + `")`)
}

func TestTheLogSaysWhenItIsCutOff(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), Serve(t, NewStorage(t))
	api := p.API.Account("acme")
	api.Webhook("http://receiver.invalid", `"enabled":false`)
	api.Publish("older", "{}")
	api.Publish("newer", "{}")
	b.enterPortal(api)
	b.click("Deliveries")
	b.waitForText("Updates live")
	p.Stop()
	b.waitForText("Connection lost")
	b.clickOn(row("older"))
	b.waitForText("could not be reached")
	Lacks(t, b.eval(`document.getElementById("detail").innerText`), "newer")
}

func TestAWebhooksHeaderFollowsItsState(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), Serve(t, NewStorage(t))
	api := p.API.Account("acme")
	webhook := api.Webhook(NewReceiver(t).Answer(Status(410)).URL)
	b.enterPortal(api)
	for _, tab := range []string{"", "/verify"} {
		api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
		b.open(p.URL + "/service-webhooks/" + webhook.ID + tab)
		b.waitFor(control("Disable"))
		api.Publish("a", "{}")
		b.waitFor(`document.querySelector("#health .badge.bad")?.innerText.trim() == "Disabled" && !` + control("Disable"))
	}
	api.Do("DELETE", webhook.Path, "").Want(204)
	b.waitForText("It may have been removed")
	b.waitFor(`document.querySelector("[data-live]").gone`)
}

func TestFormErrorsTakeTheFocus(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), Serve(t, NewStorage(t))
	b.enterPortal(p.API.Account("acme"))
	b.click("Add webhook")
	b.fill("url", "https://receiver.invalid")
	b.click("Only one domain")
	b.fill("domain", "not a domain")
	b.click("Advanced settings")
	b.fill("retry_schedule", "5x")
	b.fill("timeout_seconds", "99"+kb.Enter)
	b.waitFor(`document.activeElement.id == "problem" && document.activeElement.getBoundingClientRect().bottom < innerHeight`)
	Contains(t, b.eval("document.activeElement.innerText"), `"5x" is not a number`, "Timeout: Enter a number from 1 to 30.", "is not a domain name")
	b.click("Scope")
	b.waitFor(`document.activeElement.id == "domain"`)
}

func TestOnAPhoneTheFirstDeliveryIsOnTheFirstScreen(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), startDemo(t)
	b.enterDemo(p, "owner")
	b.do(chromedp.EmulateViewport(375, 667))
	for _, id := range p.API.In("example-shop").Get("/webhooks").JSON("data.#.id").Array() {
		b.open(p.URL + "/service-webhooks/" + id.Str)
		if below := b.eval(`Math.max(0, document.querySelector(".log .rest").getBoundingClientRect().bottom - innerHeight)`); below != "0" {
			t.Errorf("%s: the first delivery ends %s px below the screen", b.eval("document.title"), below)
		}
	}
}
