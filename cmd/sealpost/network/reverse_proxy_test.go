package network_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// documentedLocation returns the nginx block of the docs, for a server and a path.
func documentedLocation(t *testing.T, upstream, base string) string {
	t.Helper()
	block := Matching(t, ReadFile(t, "../../../docs/guides/sub-path.md"), `(?s)location /webhooks/ \{.*?\}`)
	return strings.NewReplacer("http://127.0.0.1:8080", upstream, "/webhooks", base).Replace(block)
}

func TestSubPathBehindNginx(t *testing.T) {
	Slow(t)
	t.Parallel()
	// When nginx takes the path off, it also decodes an escaped slash.
	for name, c := range map[string]struct{ base, upstreamPath, certID string }{
		"passed on":        {"/webhooks", "", "a/b"},
		"taken off":        {"/settings/webhooks", "/", "a b"},
		"named as a route": {"/portal", "", "a/b"},
		"both at once":     {"/portal", "/", "a?b"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			Tool(t, "nginx", "/usr/sbin/nginx")
			port, mailbox := FreePort(t), NewMailbox(t, 0)
			origin := fmt.Sprint("http://127.0.0.1:", port)
			s := Start(t, mailbox.Use, func(config *server.Config) { config.PublicURL = " " + origin + c.base + "/ " })
			StartNginx(t, port, documentedLocation(t, s.URL+c.upstreamPath, c.base))
			site := subPath{t: t, s: s, origin: origin, base: c.base, mailbox: mailbox}
			site.checkAPI(c.certID)
			site.checkConsole()
		})
	}
}

type subPath struct {
	t            *testing.T
	s            *Server
	origin, base string
	mailbox      *Mailbox
}

func (p subPath) api() API { return NewAPI(p.t, p.origin+p.base, AdminKey) }

func (p subPath) browser() Visitor {
	v := NewVisitor(p.t, p.origin)
	v.Base += p.base
	return v
}

func (p subPath) checkAPI(certID string) {
	api := p.api().Account("acme")
	webhook := api.Webhook(NewReceiver(p.t).Answer(Status(410)).URL)
	publish := ClientCommand(p.origin+p.base, "publish", "--type", "order.paid")
	publish.Stdin = strings.NewReader("{}")
	publish.Run(p.t).Want(p.t, 0)
	api.Await(webhook.Path, "enabled", "false")
	api.Post("/reports", `{"kind":"certificate.issued","cert_id":"`+certID+`","domains":["shop.example.com"]}`).Want(202)
	api.Get("/certificates").Has("data.#", "1")

	for _, path := range []string{"/healthz", "/readyz", "/metrics", "/apiv1/users/1/service_webhooks"} {
		p.api().With("X-Internal-Key", AdminKey).Get(path)
	}
	p.s.API.Get("/healthz")
	p.api().Get("/api/openapi.json").Has("servers.0.url", p.base)
	if to := p.api().Do("GET", "/api", "").Header.Get("Location"); to != p.base+"/api/" {
		p.t.Errorf("/api leads to %q", to)
	}
}

func (p subPath) checkConsole() {
	t, api, admin := p.t, p.api().In("acme"), p.browser()
	setup, _, err := p.s.Store.SetupLink(context.Background())
	Must(t, err)
	admin.Submit(setup.URL, "email", "admin@example.com", "password", Password, "account", "acme").Want(200, "Webhooks")
	p.api().Do("PATCH", "/api/v1/settings", `{"accent":"#0b7a75","logo":"data:,<svg xmlns='http://www.w3.org/2000/svg'/>"}`).Want(200)
	inbox := admin.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`)
	admin.Submit("/service-webhooks", "url", inbox).Want(200, "whsec_")
	admin.Submit("/alerts", "email", "ops@example.com").Want(200)
	p.browser().Submit(Matching(t, p.mailbox.Exactly(1)[0], `http\S+`)).Want(200, "is confirmed")

	visitor := p.browser().Enter(api.Post("/portal_links", "").Text("url"))
	embedded := p.browser().Enter(api.Post("/portal_links", `{"embed":true}`).Text("url"))
	for who, v := range map[string]Visitor{"the admin": admin, "a visitor": visitor, "an embedded visitor": embedded} {
		pages := v.Crawl("/")
		if len(pages) < 22 {
			t.Errorf("%s reached only %d pages", who, len(pages))
		}
		root := strings.TrimPrefix(v.Base, p.origin)
		for _, page := range pages {
			for _, address := range page.Addresses() {
				shared := strings.HasPrefix(address, p.base+"/static/") || strings.HasPrefix(address, p.base+"/brand/")
				if !shared && !strings.HasPrefix(address, root+"/") {
					t.Errorf("for %s, %s has the address %s", who, page.Path, address)
				}
			}
		}
	}

	admin.Submit("/logout").Want(200, "Sign in")
	next := admin.With("Referer", p.origin+p.base+"/events?q=a").Post("/keys", "").Header.Get("Location")
	form := admin.Open(p.origin + next)
	signedIn := admin.Post("/login", Form("email", "admin@example.com", "password", Password, "next", form.Find(`name="next" value="([^"]*)"`)))
	if to := signedIn.Header.Get("Location"); to != p.base+"/events?q=a" {
		t.Errorf("signing in leads to %q", to)
	}
	entered := p.browser().Post(strings.TrimPrefix(api.Post("/portal_links", "").Text("url"), p.origin+p.base), "")
	for _, r := range []Response{signedIn, entered, admin.Post("/keys", Form("name", "k"))} {
		Contains(t, r.Header.Get("Set-Cookie"), "Path="+p.base+";")
	}
}

func TestPublicURLWithABadPath(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"/a b", "/a//b", "/a/../b", "/a%2Fb", "/a;b", "/a?b", "/a#b"} {
		if _, err := server.ParsePublicURL("https://app.example.com" + path); err == nil || !strings.Contains(err.Error(), "--public-url") {
			t.Errorf("%s: %v", path, err)
		}
	}
}
