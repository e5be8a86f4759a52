package browser

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// incident is a server with the account acme, and a browser that is signed in there.
type incident struct {
	tab
	s        *Server
	api      API
	receiver *Receiver
	axe      string
}

func newIncident(t *testing.T, role models.Role) incident {
	t.Parallel()
	i := incident{tab: newTab(t), axe: axeSource(t), s: Start(t), receiver: NewReceiver(t)}
	i.api = i.s.API.Account("acme")
	i.s.User("me@example.com", role, "acme")
	i.setTimeZone("UTC")
	i.open(i.s.URL + "/login")
	i.fill("email", "me@example.com")
	i.fill("password", Password+kb.Enter)
	i.waitForText("Signed in as")
	return i
}

// "A bad deploy published wrong events."
func TestPauseEverythingCancelAndResume(t *testing.T) {
	b := newIncident(t, models.RoleAdmin)
	globex := b.s.API.Account("globex")
	b.api.Webhook(b.receiver.URL)
	globex.Webhook(b.receiver.URL)
	b.api.Publish("price.changed", `{"sku":"A-1"}`)
	b.receiver.Await(1)

	b.click("Queue")
	b.click("Pause everything")
	b.fill("reason", "We are checking some events"+kb.Enter)
	b.waitForText("All deliveries are paused")
	for _, api := range []API{b.api, globex} {
		for range 30 {
			api.Publish("price.changed", `{"sku":"A-1"}`)
		}
		api.Publish("order.paid", "{}")
	}

	b.choose("range", "Last hour")
	b.fill("type", "price.*"+kb.Enter)
	b.waitForText("61 deliveries match")
	b.audit(b.axe, "all-deliveries-paused")
	b.click("Cancel all")
	b.waitForText("1 has been delivered already")
	b.audit(b.axe, "confirm-cancel")
	b.click("Cancel 60 deliveries")
	b.waitForText("60 deliveries have been cancelled")
	b.audit(b.axe, "cancellation")

	b.click("Resume")
	b.waitForText("You lifted the pause")
	for _, r := range b.receiver.Exactly(3)[1:] {
		Has(t, string(r.Body), "type", "order.paid")
	}
	b.click("All changes")
	b.click("60 deliveries")
	b.waitForText("Cancellation of 60 deliveries")
	b.click("60 deliveries")
	b.waitForText("60 deliveries match")
	b.waitForText("Cancelled by me@example.com")
}

// "We have maintenance until six."
func TestPauseAWebhookUntilATime(t *testing.T) {
	b := newIncident(t, models.RoleOwner)
	b.api.Webhook(b.receiver.URL, `"description":"Shop"`)
	six := b.s.Clock.Now().UTC().Add(6 * time.Hour).Format("15:04")

	b.click("Webhooks")
	b.click("Shop")
	b.click("Pause…")
	b.fill("until", six)
	b.audit(b.axe, "pause-form")
	b.fill("reason", "Maintenance"+kb.Enter)
	b.waitForText("This webhook is paused until")
	b.waitForText(six)
	b.api.PublishMany(3)
	b.waitForText("3 deliveries are waiting")
	b.waitForText("Waiting: paused")
	b.audit(b.axe, "paused-webhook")
	b.receiver.Exactly(0)

	b.s.Clock.Advance(6*time.Hour + time.Minute)
	b.receiver.Exactly(3)
	b.waitFor(`!document.body.innerText.includes("is paused") && document.querySelectorAll("tr .badge.good").length == 3`)
}

// "We were down from 14:00 to 15:30."
func TestResendAndExportWhatWasMissedInAPeriod(t *testing.T) {
	b := newIncident(t, models.RoleOwner)
	b.api.Webhook(b.receiver.Answer(Status(503)).URL, `"retry_schedule":[]`, `"disable_after":0`)
	missAnHourApart := func(events int) string {
		b.s.Clock.Advance(time.Hour)
		at := b.s.Clock.Now().UTC()
		b.api.PublishMany(events)
		b.api.Drain()
		return at.Format("2006-01-02 15:04")
	}
	missAnHourApart(1)
	from := missAnHourApart(30)
	missAnHourApart(30)
	until := b.s.Clock.Now().UTC().Add(30 * time.Minute).Format("2006-01-02 15:04")
	missAnHourApart(1)
	b.receiver.Answer(Status(200))

	b.click("Deliveries")
	b.choose("state", "Missed")
	b.choose("range", "Choose dates…")
	b.fill("since", from)
	b.fill("until", until+kb.Enter)
	b.waitForText("60 deliveries match")
	b.audit(b.axe, "missed")

	folder := t.TempDir()
	b.saveDownloadsIn(folder)
	b.click("Export…")
	b.waitForText("Export 60 deliveries")
	b.click("JSON Lines")
	Eventually(t, "the download", func() bool {
		file, _ := os.ReadFile(filepath.Join(folder, "deliveries.jsonl")) // it is not there at first
		return strings.Count(string(file), `"data":{"n":`) == 60
	})
	b.click("Back to the list")

	b.click("Resend all")
	b.click("Resend 60 deliveries")
	b.waitForText("60 deliveries have been queued")
	b.receiver.Exactly(62 + 60)
	b.api.Get("/deliveries?state=missed").Has("data.#", "2")
}

// "We got it twice."
func TestEachAttemptSaysWhoResentIt(t *testing.T) {
	b := newIncident(t, models.RoleSupport)
	script := b.api.As(b.api.Post("/keys", `{"name":"Replay script"}`).Text("key"))
	b.api.Webhook(b.receiver.Answer(Status(504)).URL, `"retry_schedule":[0]`)
	event := b.api.Publish("order.paid", `{"order":"INV-7"}`)
	delivery := b.api.Delivery(event)
	b.api.Await(delivery, "state", "failed")
	b.receiver.Answer(Status(200))
	script.Post(delivery+"/resend", "").Want(202)
	b.api.Await(delivery, "state", "succeeded")

	b.open(b.s.URL + "/deliveries?account=acme")
	b.fill("q", "INV-7"+kb.Enter)
	b.waitFor(`[...document.querySelectorAll(".timeline .trigger")].map((p) => p.innerText).join() == "Resent by API key “Replay script”,Automatic retry"`)
	b.audit(b.axe, "resent")
}
