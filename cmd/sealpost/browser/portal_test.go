package browser

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// These are what Chromium's own settings pages store.
const (
	noThirdPartyCookies = `{"profile":{"cookie_controls_mode":1}}`
	noCookies           = `{"profile":{"default_content_setting_values":{"cookies":2}}}`
)

func withPreferences(t *testing.T, preferences string) chromedp.ExecAllocatorOption {
	t.Helper()
	// t.TempDir would fail the test if one of Chromium's processes still wrote to it.
	folder, err := os.MkdirTemp("", "sealpost-browser-")
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	Must(t, os.Mkdir(filepath.Join(folder, "Default"), 0o700))
	Must(t, os.WriteFile(filepath.Join(folder, "Default", "Preferences"), []byte(preferences), 0o600))
	return chromedp.UserDataDir(folder)
}

// frame returns the page's frame from another site, once its address has the text.
func (b tab) frame(address string) (inner tab) {
	b.t.Helper()
	Eventually(b.t, "the frame", func() bool {
		targets, err := chromedp.Targets(b.ctx)
		Must(b.t, err)
		for _, target := range targets {
			if target.Type == "iframe" && strings.Contains(target.URL, address) {
				inner = attach(b.t, b.ctx, chromedp.WithTargetID(target.TargetID), chromedp.WithDetachOnCancel())
				return true
			}
		}
		return false
	})
	return inner
}

// activate is click for a frame, whose place in the window moves as its height changes.
func (b tab) activate(text string) {
	b.t.Helper()
	b.waitFor(control(text))
	b.eval(control(text) + ".click()")
}

// waitForFrameHeight waits until the frame is exactly as high as its page.
func (b tab) waitForFrameHeight() {
	b.t.Helper()
	b.waitFor("innerHeight == Math.ceil(document.body.getBoundingClientRect().height) && document.documentElement.scrollHeight <= innerHeight")
}

func TestFromThePlatformToAVerifiedPing(t *testing.T) {
	t.Parallel()
	for name, preferences := range map[string]string{"third-party cookies blocked": noThirdPartyCookies, "all cookies blocked": noCookies} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, p := newTab(t, withPreferences(t, preferences)), startDemo(t)
			b.open(p.Await(`portal inside: (http\S+)`))
			portal := b.frame("/visit/")
			portal.waitForText("Newsroom")
			portal.waitForFrameHeight()
			if portal.eval(`(document.cookie = "third=party; samesite=none; secure", document.cookie.includes("third"))`) != "false" {
				t.Fatal("the browser does not block third-party cookies")
			}
			if inAddress := portal.eval(`location.pathname.includes(".")`) == "true"; inAddress != (preferences == noCookies) {
				t.Errorf("the secret is in the address: %t", inAddress)
			}

			portal.activate("Add webhook")
			portal.waitForText("Advanced settings")
			portal.waitForFrameHeight()
			portal.activate("Add webhook")
			portal.waitForText("Nothing was saved")
			portal.activate("Use a test inbox")
			portal.waitForText("This is a test inbox inside Example Cloud")
			portal.activate("Add webhook")
			portal.waitForText("whsec_")
			portal.activate("Send test")
			portal.waitForText("Delivered. The receiver answered HTTP 200")
			portal.activate("See it in the inbox")
			portal.waitForText("Signature verified")
			portal.waitForFrameHeight()
			Lacks(t, strings.ToLower(portal.eval("document.title + document.body.innerText")), "sealpost")

			folder := t.TempDir()
			b.saveDownloadsIn(folder)
			portal.activate("Deliveries")
			portal.activate("Export…")
			portal.activate("Export CSV")
			Eventually(t, "the download", func() bool {
				content, _ := os.ReadFile(filepath.Join(folder, "deliveries.csv"))
				return strings.Contains(string(content), "webhook.test")
			})
		})
	}
}

// framingSite serves a page that frames its parameter src, and notes the frame's messages.
func framingSite(t *testing.T) (origin string) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<!DOCTYPE html><link rel="icon" href="data:,"><body><script>
			const heard = [], frame = document.createElement("iframe");
			addEventListener("message", (event) => heard.push(event.data.type));
			frame.src = new URLSearchParams(location.search).get("src");
			document.body.append(frame);
		</script>`)
	}))
	t.Cleanup(site.Close)
	return strings.Replace(site.URL, "127.0.0.1", "localhost", 1)
}

func TestOnlyListedSitesFrameOnlyEmbeddedVisits(t *testing.T) {
	t.Parallel()
	b, s, listed, unlisted := newTab(t), Start(t), framingSite(t), framingSite(t)
	api := s.API.Account("acme")
	s.API.Do("PATCH", "/api/v1/settings", `{"frame_ancestors":["`+listed+`"]}`).Want(200)
	key := api.Post("/keys", `{"name":"k"}`)
	link := func(options string) string { return api.As(key.Text("key")).Post("/portal_links", options).Text("url") }
	for i, refused := range []string{unlisted + "?src=" + link(`{"embed":true}`), listed + "?src=" + link("{}"), listed + "?src=" + s.URL + "/login"} {
		b.open(refused)
		Eventually(t, "the browser to refuse "+refused, func() bool { return b.blockedFrames.Load() > int64(i) })
	}

	b.open(listed + "?src=" + link(`{"embed":true,"page":"/deliveries","return_url":"`+listed+`"}`))
	b.waitFor(`heard.includes("sealpost:height")`)
	api.Do("DELETE", "/keys/"+key.Text("id"), "").Want(204)
	b.waitFor(`heard.includes("sealpost:ended")`) // the list refreshes itself
}

func TestVisitBehindNginx(t *testing.T) {
	t.Parallel()
	b, port, platform := newTab(t), FreePort(t), framingSite(t)
	public := fmt.Sprintf("http://127.0.0.1:%d/webhooks", port)
	s := Start(t, func(c *server.Config) { c.PublicURL = public })
	StartNginx(t, port, "location /webhooks/ { proxy_pass "+s.URL+"; }")
	api := s.API.Account("acme")
	key := api.Post("/keys", `{"name":"k"}`)
	api.Webhook(NewReceiver(t).URL)
	api.Publish("order.paid", "{}")
	api.Drain()
	b.setTimeZone("Asia/Tokyo")
	b.open(api.As(key.Text("key")).Post("/portal_links", `{"return_url":"`+platform+`/?src=about:blank"}`).Text("url"))
	b.click("Continue")
	b.waitForText("Signed in as")
	b.eval("window.left = true, history.back()")
	b.waitFor(`!window.left && /Signed in as|Continue/.test(document.body.innerText)`)
	b.open(public + "/deliveries")
	b.waitForText("JST")
	b.choose("state", "Delivered")
	b.waitFor(`location.search.includes("succeeded") && location.pathname.startsWith("/webhooks/visit/")`)
	b.clickOn(`document.querySelector("[data-select-all]")`)
	b.click("Resend selected")
	b.waitForText("You resent 1 delivery")
	b.waitFor(`location.search.includes("succeeded")`)

	api.Do("DELETE", "/keys/"+key.Text("id"), "").Want(204)
	b.waitFor(fmt.Sprintf("location.origin == %q", platform))
}

func TestAnyAccentIsReadable(t *testing.T) {
	t.Parallel()
	b, axe, mailbox := newTab(t), axeSource(t), NewMailbox(t, 0)
	s := Start(t, mailbox.Use)
	api := s.API.Account("acme")
	api.Webhook(NewReceiver(t).URL, `"event_types":["order.paid","never.published"]`)
	api.Publish("order.paid", `{"order":4711}`)
	s.User("admin@example.com", models.RoleAdmin)
	b.open(s.URL + "/login?next=/admin/settings")
	b.fill("email", "admin@example.com"+kb.Tab+Password+kb.Enter)

	logo := filepath.Join(t.TempDir(), "logo.svg")
	Must(t, os.WriteFile(logo, []byte(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 6 1"><rect width="6" height="1" fill="#c90"/></svg>`), 0o600))
	b.fill("name", "A platform with a name that is much too long for one line")
	b.fill("support_url", "help@example.com")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("#logo"), []string{logo}))
	b.waitFor(`getComputedStyle(document.querySelector("#preview .dark .primary")).backgroundColor == "rgb(170, 164, 255)"`)
	b.fill("accent", "#ffe600")
	b.waitFor(`getComputedStyle(document.querySelector("#preview .primary")).backgroundColor == "rgb(255, 230, 0)" && document.querySelector("#preview img").width > 100`)
	b.audit(axe, "settings-preview")
	b.click("Save settings")
	b.waitForText("The settings were saved")
	b.waitFor(`document.querySelector(".side .brand img").width > 100`)

	api.Post("/alert_addresses", `{"email":"operations.on.call.around.the.clock@example.com"}`).Want(201)
	confirm := Matching(t, mailbox.Exactly(1)[0], `http\S+`)
	page := "/service-webhooks/" + api.Get("/webhooks").Text("data.0.id")
	for _, c := range []struct{ name, accent, address string }{
		{"yellow", "#ffe600", api.Post("/portal_links", `{"embed":true,"page":"`+page+`"}`).Text("url")},
		{"white", "#ffffff", s.URL + page},
		{"black", "#000000", s.URL + "/alerts"},
		{"grey", "#777777", confirm},
		{"red", "#ff0000", s.URL + "/event-types"},
	} {
		s.API.Do("PATCH", "/api/v1/settings", `{"accent":"`+c.accent+`"}`).Want(200)
		b.open(c.address)
		b.audit(axe, "accent-"+c.name)
	}

	b.open(api.Post("/portal_links", `{"embed":true,"theme":"dark"}`).Text("url"))
	b.waitFor(`matchMedia("(prefers-color-scheme: light)").matches && getComputedStyle(document.body).backgroundColor == "rgb(17, 18, 23)"`)
}
