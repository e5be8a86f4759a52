package browser

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// latency is that of the relay, each way. The second click comes well within it.
const latency = 200 * time.Millisecond

// clickTwice has the page press a button twice, as an impatient person does. The browser's driver would
// hold a second mouse click back until the first one's page had come.
func (b tab) clickTwice(text string) {
	b.t.Helper()
	button := fmt.Sprintf(`[...document.querySelectorAll("main button")].find((e) => e.checkVisibility() && e.innerText.trim().startsWith(%q))`, text)
	b.waitFor(button)
	b.eval(fmt.Sprintf(`((e) => { setTimeout(() => e.click()); setTimeout(() => e.click(), %d) })(%s)`, latency.Milliseconds()/2, button))
}

func (b tab) revealed() string {
	b.t.Helper()
	b.waitFor(`document.querySelector("#flash pre")`)
	return b.eval(`document.querySelector("#flash pre").textContent`)
}

func TestDoubleClicksOnASlowConnection(t *testing.T) {
	t.Parallel()
	b, receiver := newTab(t), NewReceiver(t)
	relay := NewRelay(t, "")
	site := "http://" + relay.Addr
	s := Start(t, func(c *server.Config) { c.PublicURL = site })
	relay.Retarget(strings.TrimPrefix(s.URL, "http://"))
	api := s.API.Account("acme")
	s.User("admin@example.com", models.RoleAdmin)
	b.open(site + "/login")
	relay.Delay(latency)
	wantOnce := func(action string) {
		t.Helper()
		if n := s.Count("SELECT count(*) FROM audit_entries WHERE action = ?", action); n != 1 {
			t.Errorf("%s happened %d times", action, n)
		}
	}

	b.open(site + "/admin/users")
	b.fill("email", "admin@example.com")
	b.fill("password", Password)
	b.clickTwice("Sign in")
	b.click("Invite a user")
	b.fill("email", "new@example.com")
	b.choose("role", "Support: reads every account")
	b.clickTwice("Create invitation")
	invitation := b.revealed()

	b.open(site + "/admin/settings")
	b.fill("name", "Acme Cloud")
	b.clickTwice("Save settings")
	b.waitForText("The settings were saved")
	wantOnce("settings.updated")

	b.open(api.Post("/portal_links", "").Text("url"))
	b.clickTwice("Continue")
	b.click("Add webhook")
	b.fill("url", receiver.URL)
	b.clickTwice("Add webhook")
	first := b.revealed()
	wantOnce("webhook.created")

	b.clickTwice("Send test")
	b.waitForText("Delivered.")
	receiver.Exactly(1)
	b.click("Send test") // the same form, on purpose
	receiver.Exactly(2)

	b.click("Settings and secret")
	b.click("Rotate secret")
	b.waitForText("Keep signing with")
	b.clickTwice("Rotate secret")
	second := b.revealed()
	wantOnce("webhook.secret_rotated")

	delivery := api.Await(api.Delivery(api.Publish("a", "{}")), "state", "succeeded").Text("id")
	request := receiver.Await(3)[2]
	for _, secret := range []string{first, second} {
		verifier, err := standardwebhooks.NewWebhook(secret)
		Must(t, err)
		Must(t, verifier.Verify(request.Body, request.Header))
	}
	b.open(site + "/deliveries/" + delivery)
	b.clickTwice("Resend")
	b.waitForText("You resent this delivery")
	wantOnce("delivery.resent")
	receiver.Exactly(4)

	b.open(invitation)
	b.fill("password", Password)
	b.clickTwice("Save and sign in")
	b.waitForText("Signed in as support")

	b.open(site + "/profile/second-factor")
	code, err := totp.GenerateCode(b.eval(`document.querySelector("[name=secret]").value`), s.Clock.Now())
	Must(t, err)
	b.fill("code", code)
	b.fill("current", Password)
	b.clickTwice("Turn it on")
	codes := strings.Fields(b.revealed())
	b.open(site + "/profile/second-factor/codes")
	b.fill("code", codes[0])
	b.clickTwice("Make new codes")
	b.waitForText("Your old recovery codes no longer work")
	if fresh := strings.Fields(b.revealed()); len(fresh) != len(codes) || fresh[1] == codes[1] {
		t.Errorf("the new codes are %q", fresh)
	}
	wantOnce("second_factor.codes_replaced")
}

func TestAFormOutlastsItsSession(t *testing.T) {
	t.Parallel()
	b, axe, s := newTab(t), axeSource(t), Start(t)
	api := s.API.Account("acme")
	s.User("owner@example.com", models.RoleOwner, "acme")
	signIn := func(b tab, address string) {
		b.open(address)
		b.fill("email", "owner@example.com")
		b.fill("password", Password)
		b.click("Sign in")
		b.waitForText("Use a test inbox")
	}
	signIn(b, s.URL+"/service-webhooks/new")
	b.fill("url", "https://receiver.invalid/"+strings.Repeat("long", 30))
	b.fill("description", "Typed slowly")
	s.Clock.Advance(60 * 24 * time.Hour)
	b.clickOn(`document.querySelector("main form button.primary")`)
	b.waitForText("Typed slowly")
	b.audit(axe, "signed-out")

	signIn(attach(t, b.ctx), b.eval(control("Sign in")+".href"))
	b.eval("setTimeout(() => location.reload())")
	b.waitForText("The webhook was added")
	api.Get("/webhooks").Has("data.#", "1", "data.0.description", "Typed slowly")

	webhook := api.Get("/webhooks").Text("data.0.id")
	b.open(s.URL + "/service-webhooks/" + webhook + "/edit")
	api.Do("DELETE", "/webhooks/"+webhook, "").Want(204)
	b.eval(`setTimeout(() => document.querySelector("main form button.primary").click())`)
	b.waitForText("What you entered")
	b.audit(axe, "deleted-meanwhile")
}
