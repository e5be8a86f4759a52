package console_test

import (
	"fmt"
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
	Slow(t)
	s, api, _ := setUp(t)
	configure(s, `"name":"Example Cloud"`)
	const people = 120
	for range 2 {
		for i := range people {
			linkTo(api, `"embed":true`, fmt.Sprintf(`"visitor":"user %d"`, i))
		}
		s.Clock.Advance(5 * time.Hour)
	}
	linkTo(api, `"embed":true`, `"visitor":"user 1"`, `"read_only":true`)
	visit := NewVisitor(t, s.URL).Enter(linkTo(api, `"embed":true`, `"visitor":"user 1"`))
	Contains(t, visit.Open("/audit").Words(), "Example Cloud created a portal link")
	if n := s.Count("SELECT count(*) FROM audit_entries WHERE action = 'portal_link.created'"); n != people+2 {
		t.Errorf("the log has %d links", n)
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

func TestAddressWithoutAVisitLeadsBackToItsOwnAccount(t *testing.T) {
	s, acme, _ := setUp(t)
	page := "/service-webhooks/" + acme.Webhook(NewReceiver(t).URL).ID
	browser := NewVisitor(t, s.URL)
	browser.Enter(linkTo(acme, withReturn))
	s.Clock.Advance(7 * time.Hour)
	browser.Enter(linkTo(s.API.Account("other"), `"return_url":"https://app.example.com/other"`))
	s.Clock.Advance(2 * time.Hour)
	wantLocation(t, browser.Do("GET", page, ""), returnURL)
	browser.Open("/overview").Want(200, "other Ltd")
	s.Clock.Advance(7 * time.Hour)
	wantLocation(t, browser.Do("GET", page, ""), returnURL)
}

func TestEndedSessionDoesNotGoOnAsAVisit(t *testing.T) {
	s, api, _ := setUp(t)
	browser := s.User("admin@example.com", models.RoleAdmin)
	s.Clock.Advance(models.SessionLife - time.Hour)
	visit := browser.Enter(linkTo(api, withReturn))
	s.Clock.Advance(2 * time.Hour)
	wantLocation(t, browser.Post("/keys?account=acme", Form("name", "of the admin")), "/login")
	api.Get("/keys").Has("data.#", "0")
	visit.Open("/overview").Want(200)

	// Whoever now comes through a link is a visitor only.
	browser.Enter(linkTo(api))
	browser.Open("/overview").Want(200, "acme Ltd").Lacks("password")
}

func TestFirstPageStaysInsideTheVisit(t *testing.T) {
	s, api, _ := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	Matching(t, admin.Submit(linkTo(api, `"page":"/overview#/../../../admin/users"`)).Path, `^/visit/\w+/overview$`)
	api.Post("/portal_links", `{"read_only":true,"page":"/keys"}`).Want(422, "read-only").Has("errors.0.location", "page")
}

func TestVisitEndsWithWhoeverMadeItsLink(t *testing.T) {
	s, api, _ := setUp(t)
	admin, leaver := s.User("admin@example.com", models.RoleAdmin), s.User("leaver@example.com", models.RoleAdmin)
	leaver.Submit("/accounts/portal-link?account=acme", "return_url", "ftp://example.com", "visitor", "kept").Want(422, "http or https", `value="kept"`)
	byUser := NewVisitor(t, s.URL).Enter(leaver.Submit("/accounts/portal-link?account=acme", "read_only", "yes", "return_url", returnURL).Revealed())
	byKey := NewVisitor(t, s.URL).Enter(linkTo(api))

	byUser.Open("/overview").Want(200, "read-only")
	admin.Submit(admin.Open("/admin/users?q=leaver").Find(`/admin/users/usr_\w+`) + "/delete").Want(200)
	wantLocation(t, byUser.Do("GET", "/overview", ""), returnURL)
	byKey.Open("/overview").Want(200)
	s.Restart(func() { s.Config.AdminKey = "another-admin-key-0123456789" })
	byKey.Open("/overview").Want(401)
}
