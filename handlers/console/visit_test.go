package console_test

import (
	"context"
	"path"
	"regexp"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

const (
	platformOrigin = "https://app.example.com"
	returnURL      = platformOrigin + "/settings?tab=webhooks"
	withReturn     = `"return_url":"` + returnURL + `"`
)

// linkTo makes a portal link. Each option is a JSON member.
func linkTo(account API, options ...string) string {
	return account.Post("/portal_links", "{"+strings.Join(options, ",")+"}").Want(201).Text("url")
}

func configure(s *Server, members string) {
	s.API.Do("PATCH", "/api/v1/settings", "{"+members+"}").Want(200)
}

func wantLocation(t *testing.T, r Response, want string) {
	t.Helper()
	if got := r.Header.Get("Location"); got != want {
		t.Errorf("status %d leads to %q, want %q", r.Status, got, want)
	}
}

func TestPortalLink(t *testing.T) {
	s, api, _ := setUp(t)
	link := api.Post("/portal_links", "{}").Want(201, "expires_at").Text("url")
	preview, customer := NewVisitor(t, s.URL), NewVisitor(t, s.URL)
	preview.Open(link).Want(200, "acme Ltd")
	preview.Do("HEAD", strings.TrimPrefix(link, s.URL), "").Want(200)
	wantSignedOut(t, preview)
	customer.Submit(link).Want(200, "Overview", "acme Ltd")
	preview.Submit(link).Want(404, "already been used")

	late := api.Post("/portal_links", "").Text("url")
	s.Clock.Advance(16 * time.Minute)
	preview.Submit(late).Want(404, "expired")
	s.Clock.Advance(8 * time.Hour)
	wantSignedOut(t, customer)
}

func TestLinkOptions(t *testing.T) {
	s, api, owner := setUp(t)
	link := linkTo(api, withReturn, `"page":"`+s.URL+`/deliveries?state=failed"`, `"theme":" Dark "`, `"visitor":"<b>user 58</b>"`)
	browser := NewVisitor(t, s.URL)
	first := browser.Submit(link)
	first.Want(200, "No deliveries match", " data-dark", `href="`+returnURL+`"`, "Back to app.example.com")
	Lacks(t, first.HTML, "<b>user")

	// The back button leads to the link again, and may show its button.
	for _, again := range []Page{browser.Open(link), browser.Submit(link)} {
		if again.Want(200); again.Path != first.Path {
			t.Errorf("going back leads to %s", again.Path)
		}
	}
	NewVisitor(t, s.URL).Open(link).Want(404, "already been used", returnURL).Lacks("/login")

	browser.Submit("/keys", "name", "deploy").Want(200)
	owner.Open("/audit").Want(200, "Portal visitor “<b>user 58</b>”</strong> created the key")
}

func TestVisitStartsOnAnyOfItsPages(t *testing.T) {
	s, api, owner := setUp(t, NewMailbox(t, 0).Use)
	fill(t, api, owner)
	visit := NewVisitor(t, s.URL).Enter(linkTo(api))
	for _, page := range visit.Crawl("/") {
		path := strings.TrimPrefix(s.URL+page.Path, visit.Base)
		NewVisitor(t, s.URL).Submit(linkTo(api, `"page":"`+path+`"`)).Want(200)
	}
	NewVisitor(t, s.URL).Submit(linkTo(api, `"page":"\ufeff/Deliveries?q=Abc "`)).Want(200, `value="Abc"`)
}

func TestPageLoadsDoNotFillTheAuditLog(t *testing.T) {
	s, api, _ := setUp(t)
	configure(s, `"name":"Example Cloud"`)
	for range 3 {
		linkTo(api, `"embed":true`, `"visitor":"user 1"`)
		linkTo(api, `"embed":true`, `"visitor":"user 2"`)
	}
	s.Clock.Advance(9 * time.Hour)
	log := NewVisitor(t, s.URL).Enter(linkTo(api, `"embed":true`, `"visitor":"user 1"`)).Open("/audit")
	if n := strings.Count(log.Words(), "Example Cloud created a portal link"); n != 3 {
		t.Errorf("the log has %d links: %s", n, log.Words())
	}
}

func TestCopiedLinkServesVisitorAndSupport(t *testing.T) {
	s, api, _ := setUp(t)
	webhook := api.Webhook(NewReceiver(t).URL)
	frame := NewVisitor(t, s.URL).WithoutCookies().Enter(linkTo(api, withReturn, `"embed":true`))
	copied := frame.Open("/service-webhooks/" + webhook.ID).Find(`<code hidden>([^<]+)`)
	wantLocation(t, NewVisitor(t, s.URL).With("Sec-Fetch-Dest", "document").Do("GET", strings.TrimPrefix(copied, s.URL), ""), returnURL)
	s.User("support@example.com", models.RoleSupport).Open(copied).Want(200, "Signed in as support", webhook.ID)
}

func TestVisitsKeepApart(t *testing.T) {
	s, acme, _ := setUp(t)
	other := s.API.Account("other")
	browser := s.User("admin@example.com", models.RoleAdmin)
	first := browser.Enter(linkTo(acme))
	second := browser.Enter(linkTo(other))
	looker := browser.Enter(linkTo(acme, `"read_only":true`))

	browser.Open("/admin/users").Want(200, "admin@example.com")
	first.Open("/admin/users").Want(403)
	first.Open("/overview").Want(200, "acme Ltd").Lacks("other Ltd", "admin@example.com")
	first.Open("/overview?account=other").Want(404)
	first.Open("/api/v1/accounts").Want(404, "no page")
	looker.Post("/keys", Form("name", "refused")).Want(403, "read-only")

	// A secret waits for the tab that asked for it, and shows once.
	first.Post("/keys", Form("name", "of acme")).Want(303)
	for _, tab := range []Visitor{browser, second, looker} {
		tab.Open("/overview").Lacks("was created")
	}
	s.API.As(first.Open("/keys").Revealed()).Get("/api/v1/accounts").Has("data.#.key", `["acme"]`)
	first.Open("/keys").Lacks("was created")
	other.Get("/keys").Has("data.#", "0")

	second.Submit("/logout").Want(200, "signed out")
	second.Open("/overview").Want(401, "has ended")
	first.Open("/overview").Want(200)
	browser.Open("/admin/users").Want(200)
	browser.Submit("/logout")
	first.Open("/overview").Want(401)
}

func TestAddressWithoutAVisitFindsTheRightOne(t *testing.T) {
	s, acme, _ := setUp(t)
	other := s.API.Account("other")
	webhook := acme.Webhook(NewReceiver(t).URL)
	browser := NewVisitor(t, s.URL)
	first := browser.Enter(linkTo(acme))
	browser.Enter(linkTo(other))
	browser.Open("/service-webhooks/"+webhook.ID).Want(200, "acme Ltd", strings.TrimPrefix(first.Base, s.URL)+"/deliveries")
	browser.Open("/overview").Want(200, "other Ltd")

	// The address bar's URL opens nothing for anyone else. Support gets the page as themselves.
	address := first.Base + "/service-webhooks/" + webhook.ID
	NewVisitor(t, s.URL).Open(address).Want(401).Lacks("acme Ltd")
	s.User("support@example.com", models.RoleSupport).Open(address).Want(200, "Signed in as support", webhook.ID)
}

func TestEndedVisitLeadsBack(t *testing.T) {
	for name, end := range map[string]func(*Server, API, Response){
		"expired": func(s *Server, _ API, _ Response) { s.Clock.Advance(8*time.Hour + time.Minute) },
		"revoked": func(_ *Server, api API, key Response) { api.Do("DELETE", "/keys/"+key.Text("id"), "").Want(204) },
	} {
		t.Run(name, func(t *testing.T) {
			s, api, _ := setUp(t)
			key := api.Post("/keys", `{"name":"k"}`)
			asKey, browser := api.As(key.Text("key")), NewVisitor(t, s.URL)
			visit := browser.Enter(linkTo(asKey, withReturn))
			framed := NewVisitor(t, s.URL).Enter(linkTo(asKey, withReturn, `"embed":true`))
			noWayBack := NewVisitor(t, s.URL).Enter(linkTo(asKey))
			unused := linkTo(asKey, withReturn)
			end(s, api, key)

			wantLocation(t, visit.Do("GET", "/deliveries", ""), returnURL)
			wantLocation(t, visit.Do("GET", "/nowhere", ""), returnURL)
			wantLocation(t, browser.Do("GET", "/deliveries", ""), returnURL)
			wantLocation(t, browser.Do("GET", "/admin/users", ""), "/login?next=%2Fadmin%2Fusers")
			refresh := visit.With("HX-Request", "true").Do("GET", "/deliveries?live=1", "")
			wantLocation(t, visit.Open(s.URL+refresh.Header.Get("HX-Redirect")).Response, returnURL)
			visit.Submit("/keys", "name", "late").Want(401, "nothing was changed", returnURL).Lacks("password")
			api.Get("/keys").Lacks("late")

			framed.Open("/deliveries").Want(401, `id="visit-over"`, returnURL, `target="_top"`)
			wantLocation(t, framed.With("Sec-Fetch-Dest", "document").Do("GET", "/deliveries", ""), returnURL)
			noWayBack.Open("/deliveries").Want(401, "your provider's site").Lacks("password")
			NewVisitor(t, s.URL).Submit(unused).Want(404, returnURL)
		})
	}
}

func TestVisitEndsWithWhoeverMadeItsLink(t *testing.T) {
	s, api, _ := setUp(t)
	admin, leaver := s.User("admin@example.com", models.RoleAdmin), s.User("leaver@example.com", models.RoleAdmin)
	leaver.Submit("/accounts/portal-link?account=acme", "return_url", "ftp://example.com", "visitor", "kept").Want(422, "http or https", `value="kept"`)
	byUser := NewVisitor(t, s.URL).Enter(leaver.Submit("/accounts/portal-link?account=acme", "read_only", "yes").Revealed())
	byKey := NewVisitor(t, s.URL).Enter(linkTo(api))

	byUser.Open("/overview").Want(200, "read-only")
	admin.Submit(admin.Open("/admin/users?q=leaver").Find(`/admin/users/usr_\w+`) + "/delete").Want(200)
	byUser.Open("/overview").Want(401)
	byKey.Open("/overview").Want(200)
	s.Restart(func() { s.Config.AdminKey = "another-admin-key-0123456789" })
	byKey.Open("/overview").Want(401)
}

func TestReadOnlyVisitHasNoControls(t *testing.T) {
	s, api, owner := setUp(t, NewMailbox(t, 0).Use)
	fill(t, api, owner)
	api.Post("/alert_addresses", `{"email":"ops@example.com"}`).Want(201)
	pages := NewVisitor(t, s.URL).Enter(linkTo(api, `"read_only":true`)).Crawl("/")
	if len(pages) < 17 {
		t.Errorf("only %d pages were reached", len(pages))
	}
	for _, page := range pages { // a link to a form would have been refused on the way
		for _, form := range regexp.MustCompile(`<form[^>]*method="post"[^>]*>(.*?)</form>`).FindAllString(page.Body, -1) {
			if strings.Contains(form, "<button") && !strings.Contains(form, "/logout") {
				t.Errorf("%s has the form %.200s", page.Path, form)
			}
		}
		page.Lacks("hx-post", `type="checkbox"`)
		if secret := regexp.MustCompile(`whsec_[\w+/]{8}`).FindString(page.Body); secret != "" {
			t.Errorf("%s shows the secret %s", page.Path, secret)
		}
	}
}

// fill gives every page of an account something to show.
func fill(t *testing.T, api API, owner Visitor) {
	t.Helper()
	dead := api.Webhook(NewReceiver(t).Answer(Status(410)).URL)
	api.Webhook(owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`))
	api.Publish("order.paid", `{"order":4711}`)
	api.Await(dead.Path, "enabled", "false")
	api.Post("/reports", `{"kind":"certificate.issued","cert_id":7,"domains":["shop.example.com"]}`).Want(202)
	api.Post(dead.Path+"/test", "").Want(200)
	api.Drain()
}

func TestReadOnlyHoldsInTheStore(t *testing.T) {
	s, api, _ := setUp(t, NewMailbox(t, 0).Use)
	receiver, ctx := NewReceiver(t), context.Background()
	webhook := api.Webhook(receiver.URL)
	delivery := path.Base(api.Delivery(api.Publish("order.paid", "{}")))
	api.Drain()
	link := path.Base(linkTo(api, `"read_only":true`))
	if name, err := s.Store.PeekLink(ctx, models.ForPortal, link); name != "acme Ltd" {
		t.Fatalf("the link is for %q: %v", name, err)
	}
	session, err := s.Store.EnterPortal(ctx, link)
	Must(t, err)
	caller, err := s.Store.CallerOfSession(ctx, session)
	Must(t, err)
	tenant, err := s.Store.Tenant(ctx, caller, "acme")
	Must(t, err)

	refused := func(_ any, err error) {
		t.Helper()
		if !models.Is(err, models.Forbidden) {
			t.Errorf("got %v", err)
		}
	}
	refused(tenant.Test(ctx, webhook.ID, ""))
	refused(tenant.UpdateWebhook(ctx, webhook.ID, models.WebhookInput{Enabled: new(false)}))
	refused(tenant.RecoverWith(ctx, webhook.ID, models.RecoverInput{}))
	refused(tenant.CreateKey(ctx, models.KeyInput{Name: "k"}))
	refused(tenant.Keys(ctx, models.PageRequest{}))
	refused(tenant.PortalLink(ctx))
	refused(tenant.SpareInbox(ctx))
	refused(tenant.AddAlertAddress(ctx, models.AlertAddressInput{Email: "ops@example.com"}))
	refused(nil, tenant.Resend(ctx, delivery))
	refused(nil, tenant.DeleteWebhook(ctx, webhook.ID))
	receiver.Exactly(1)
}

func framers(page Page) string {
	_, sources, _ := strings.Cut(page.Header.Get("Content-Security-Policy"), "frame-ancestors ")
	return sources
}

func TestEmbeddedVisit(t *testing.T) {
	s, api, _ := setUp(t)
	link, browser := linkTo(api, `"embed":true`), NewVisitor(t, s.URL)
	browser.Do("HEAD", strings.TrimPrefix(link, s.URL), "").Want(200)
	page := browser.Open(link)
	if page.Want(200, "Overview", "embedded.js").Lacks(`class="side"`, "Continue"); framers(page) != "'none'" {
		t.Errorf("with no origin listed, %s may frame it", framers(page))
	}
	if strings.Contains(page.Path, ".") {
		t.Errorf("a browser with cookies has the secret in its address: %s", page.Path)
	}

	configure(s, `"frame_ancestors":["`+platformOrigin+`","https://*.example.net"]`)
	visit := browser.Enter(link)
	for _, page := range []Page{visit.Open("/service-webhooks/new"), visit.Open("/nowhere"), visit.Submit("/service-webhooks"), NewVisitor(t, s.URL).Open(link)} {
		if page.Lacks("autofocus"); framers(page) != platformOrigin+" https://*.example.net" {
			t.Errorf("%s may be framed by %s", page.Path, framers(page))
		}
	}
	for _, page := range []Page{visit.Open("/admin/users"), browser.Open("/login"), browser.Open(linkTo(api))} {
		if framers(page) != "'none'" {
			t.Errorf("%s may be framed by %s", page.Path, framers(page))
		}
	}
	visit.With("Sec-Fetch-Site", "cross-site").Post("/keys", Form("name", "forged")).Want(403)
}

func TestEmbeddedVisitWithoutCookies(t *testing.T) {
	s, api, _ := setUp(t)
	link := linkTo(api, `"embed":true`)
	visit := NewVisitor(t, s.URL).WithoutCookies().Enter(link)
	s.API.As(visit.Submit("/keys", "name", "deploy").Revealed()).Get("/api/v1/accounts")
	visit.Open("/keys").Want(200, "deploy").Lacks("was created")

	withoutSecret, _, _ := strings.Cut(strings.TrimPrefix(visit.Base, s.URL), ".")
	for _, guess := range []string{withoutSecret, withoutSecret + ".", withoutSecret + "." + path.Base(link)} {
		visit.Open(s.URL + guess + "/keys").Want(401)
	}
	visit.Open(link).Want(404)
}

func TestBrowserKeepsItsLatestVisits(t *testing.T) {
	s, api, _ := setUp(t)
	browser := NewVisitor(t, s.URL)
	var tabs []Visitor
	for range 25 {
		tabs = append(tabs, browser.Enter(linkTo(api, `"embed":true`)))
	}
	tabs[0].Open("/overview").Want(401)
	tabs[1].Open("/overview").Want(200)
}
