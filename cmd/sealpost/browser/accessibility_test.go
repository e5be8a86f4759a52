package browser

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

func axeSource(t *testing.T) string {
	t.Helper()
	source, err := os.ReadFile("../../../bin/axe.min.js")
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("run make tools to get axe-core")
	}
	Must(t, err)
	return string(source)
}

const violations = `axe.run({resultTypes: ["violations"]}).then((r) => r.violations
	.map((v) => v.id + ": " + v.nodes[0].html.slice(0, 200) + " " + v.nodes[0].failureSummary).join("\n"))`

// audit checks the page that is open in light and dark, wide and at 375 px. With TEST_SCREENSHOTS
// set to a folder, it also saves a picture of each.
func (b tab) audit(axe, name string) {
	b.t.Helper()
	b.eval("(function () {" + axe + "\n}).call(window)")
	for _, look := range []struct {
		width  int64
		scheme string
	}{{375, "dark"}, {375, "light"}, {1280, "dark"}, {1280, "light"}} {
		b.setViewport(look.width, look.scheme)
		if folder := os.Getenv("TEST_SCREENSHOTS"); folder != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			Must(b.t, err)
			Must(b.t, os.WriteFile(filepath.Join(folder, fmt.Sprint(look.scheme, look.width, "-")+strings.ReplaceAll(strings.Trim(name, "/"), "/", "_")+".png"), picture, 0o600))
		}
		// What is folded away is checked too.
		b.eval(`(window.folded = [...document.querySelectorAll("details:not([open]):not([data-menu])")].slice(0, 6)).forEach((d) => d.open = true)`)
		if findings := b.eval(violations); findings != "" {
			b.t.Errorf("%s, %s at %d px: %s", name, look.scheme, look.width, findings)
		}
		if b.eval("document.documentElement.scrollWidth > innerWidth") == "true" {
			b.t.Errorf("%s scrolls sideways at %d px", name, look.width)
		}
		if tall := b.eval(`[...document.querySelectorAll(".badge")].find((e) => e.offsetHeight > 45)?.innerText ?? ""`); tall != "" {
			b.t.Errorf("%s breaks the badge %q over more than two lines at %d px", name, tall, look.width)
		}
		b.eval(`folded.forEach((d) => d.open = false)`)
	}
}

// TestEveryPage follows the links from the admin's first page to one page of each kind.
func TestEveryPage(t *testing.T) {
	t.Parallel()
	b, axe, p := newTab(t), axeSource(t), startDemo(t)
	api := p.API.In("example-shop")
	api.Post("/keys", `{"name":"Deploy pipeline","expires_at":"9999-12-31T23:59:59Z"}`).Want(201)
	failed := api.Get("/deliveries?state=failed").Text("data.0.id")
	for name, address := range map[string]string{
		"login": p.URL + "/login", "forgot": p.URL + "/forgot", "portal": api.Post("/portal_links", "").Text("url"), "missing": p.URL + "/nowhere",
		"setup": Serve(t, SQLiteStorage(t)).Await(`http\S+/setup/\w+`),
	} {
		b.open(address)
		b.audit(axe, name)
	}

	b.enterDemo(p, "admin")
	queue, seen := []string{"/overview", "/deliveries/" + failed, "/search?q=shop", "/search?q=example.com", "/search?q=no+such"}, map[string]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		u, err := url.Parse(queue[0])
		Must(t, err)
		kind := Identifier.ReplaceAllString(u.Path, "/ID") + u.Query().Get("q")
		if seen[kind] || kind == "/" {
			continue
		}
		seen[kind] = true
		b.open(p.URL + queue[0])
		Lacks(t, b.eval("document.title"), "Not found", "Not allowed", "went wrong", "did not work")
		b.audit(axe, kind)
		queue = append(queue, strings.Fields(b.eval(`[...document.querySelectorAll('a[href^="/"]:not([download], [type])')].map((a) => a.getAttribute("href")).join(" ")`))...)
	}
	if len(seen) < 32 {
		t.Errorf("only these pages were reached: %v", seen)
	}

	// And the states that no link leads to.
	for name, path := range map[string]string{
		"bad-filter": "/deliveries?status=abc&since=soon",
		"selected":   "/deliveries?state=failed&selected=" + failed,
		"sample":     "/event-types/order.paid?sample=" + api.Get("/events?q=4711").Text("data.0.id"),
	} {
		b.open(p.URL + path)
		b.audit(axe, name)
	}
	api.Do("PUT", "", `{"time_zone":"America/Argentina/Buenos_Aires"}`).Want(200)
	b.open(p.URL + "/audit?q=nothing&range=custom")
	b.audit(axe, "own-zone")
	b.open(p.URL + "/deliveries")
	b.click("Use the customer's time")
	b.waitForText("Use my time")
	b.audit(axe, "customer-zone")
	b.click("Switch account")
	b.fill("find-account", "news")
	b.waitFor(`document.getElementById("account-choices").innerText.trim() == "Example News"`)
	b.audit(axe, "switcher")
	b.open(p.URL + "/service-webhooks/new")
	b.click("Only some")
	b.click("Only one domain")
	b.eval(`document.getElementById("save").click()`)
	b.waitForText("Nothing was saved")
	b.audit(axe, "form-errors")
	b.open(p.URL + "/admin/users")
	b.click("support@example.com")
	b.click("Create a reset link")
	b.waitForText("Pass this link on")
	b.audit(axe, "revealed")
	b.open(b.eval(`document.querySelector("#flash pre").textContent`))
	b.audit(axe, "password")
}

// The demo has no proxy and no twin certificates.
func TestPagesDuringOwnFailures(t *testing.T) {
	t.Parallel()
	b, axe := newTab(t), axeSource(t)
	s := Start(t, func(c *server.Config) { c.Proxy = fmt.Sprint("http://127.0.0.1:", DeadPort(t)) })
	api := s.API.Account("acme")
	webhook := api.Webhook(NewReceiver(t).URL)
	const day = 24 * time.Hour
	for lineage, age := range map[string]time.Duration{"shop.example.com": 16 * day, "shop.example.com_ecc": 40 * day} {
		pem := certtest.Root().Issue(age, 45*day, "shop.example.com").PEM
		api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","lineage":%q,"certificate_pem":%q}`, lineage, pem)).Want(202)
	}
	delivery := "/deliveries/" + api.Get("/deliveries").Text("data.0.id")
	api.Await(delivery, "waiting_for", "own_trouble")
	s.User("admin@example.com", models.RoleAdmin, "acme")
	b.open(s.URL + "/login")
	b.fill("email", "admin@example.com")
	b.fill("password", Password)
	b.click("Sign in")
	b.waitForText("Overview")

	for name, c := range map[string]struct{ path, text string }{
		"queue":        {"/admin/queue", "Sealpost cannot use its proxy"},
		"webhook":      {"/service-webhooks/" + webhook.ID, "trouble on our side"},
		"delivery":     {delivery, "not the receiver's fault"},
		"overview":     {"/overview", "shop.example.com_ecc"},
		"certificates": {"/certificates", "Renewal overdue"},
		"certificate":  {"/certificates/" + api.Get("/certificates").Text("data.#(renewal_overdue==true).cert_id"), "should have been renewed"},
	} {
		b.open(s.URL + c.path)
		b.waitForText(c.text)
		b.audit(axe, "trouble-"+name)
	}
}
