package console_test

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

const ownerEmail = "owner@example.com"

// setUp starts a server with the account "acme" and signs its owner in.
func setUp(t *testing.T, options ...func(*server.Config)) (*Server, API, Visitor) {
	t.Helper()
	t.Parallel()
	s := Start(t, options...)
	api := s.API.Account("acme")
	return s, api, s.User(ownerEmail, models.RoleOwner, "acme")
}

func wantSignedOut(t *testing.T, v Visitor) {
	t.Helper()
	if path := v.Open("/overview").Path; !strings.HasPrefix(path, "/login") {
		t.Errorf("still signed in, at %s", path)
	}
}

func TestSetupLinkWorksOnce(t *testing.T) {
	t.Parallel()
	s := Start(t)
	link, _, err := s.Store.SetupLink(context.Background())
	Must(t, err)
	spare, _, _ := s.Store.SetupLink(context.Background())
	v := NewVisitor(t, s.URL)
	v.Submit(link.URL, "email", "me@example.com", "password", "short", "account", "acme").Want(422, "8 to 256", `value="me@example.com"`)
	v.Submit(link.URL, "email", "nonsense", "password", Password, "account", "ghost").Want(422, "Enter an e-mail address")
	s.API.In("ghost").Do("GET", "", "").Want(404)
	v.Submit(link.URL, "email", " Me@Example.com ", "password", Password, "account", "acme", "name", "Acme").Want(200, "No webhooks yet", "me@example.com")
	for _, used := range []string{link.URL, spare.URL} {
		NewVisitor(t, s.URL).Submit(used, "email", "thief@example.com", "password", Password).Want(404, "already been used")
	}
	if _, needed, err := s.Store.SetupLink(context.Background()); needed || err != nil {
		t.Errorf("another set-up link was made: %v", err)
	}
}

func TestSignIn(t *testing.T) {
	s, _, _ := setUp(t, func(c *server.Config) { c.PublicURL = "https://hooks.example.com" })
	v := NewVisitor(t, s.URL)
	wrong, unknown := v.Submit("/login", "email", ownerEmail, "password", "x").Want(401), v.Submit("/login", "email", "other@example.com", "password", "x").Want(401)
	same := strings.NewReplacer("owner@", "other@", wrong.Find(`name="form_id" value="(\w+)"`), unknown.Find(`name="form_id" value="(\w+)"`))
	if same.Replace(wrong.Body) != unknown.Body {
		t.Error("an unknown user and a wrong password get different answers")
	}
	for next, want := range map[string]string{
		"/events?a=b": "/events?a=b", "//evil.invalid": "/", `/\evil.invalid`: "/", "https://evil.invalid": "/", "/\t/evil.invalid": "/",
		"/../billing": "/", "/events#/../../billing": "/events",
	} {
		r := v.Post("/login", Form("email", " OWNER@example.com ", "password", Password, "next", next)).Want(303)
		if got := r.Header.Get("Location"); got != want {
			t.Errorf("next=%q leads to %q", next, got)
		}
		Contains(t, r.Header.Get("Set-Cookie"), "HttpOnly", "Secure", "SameSite=Lax")
	}
	Lacks(t, v.Get("/login").Header.Get("Content-Security-Policy")+" ", "unsafe")
}

func TestFormsFromOtherSitesAreRejected(t *testing.T) {
	_, api, owner := setUp(t)
	form := Form("url", "http://receiver.invalid")
	owner.With("Sec-Fetch-Site", "cross-site").Post("/service-webhooks", form).Want(403)
	owner.With("Origin", "https://evil.invalid").Post("/service-webhooks", form).Want(403)
	api.Get("/webhooks").Has("data.#", "0")
	owner.With("Sec-Fetch-Site", "same-origin").Post("/service-webhooks", form).Want(303)
}

func TestThrottling(t *testing.T) {
	s, _, _ := setUp(t, func(c *server.Config) { c.TrustedProxy = []string{"127.0.0.1"} })
	try := func(forwarded, email, password string) Response {
		return NewVisitor(t, s.URL).With("X-Forwarded-For", forwarded).Post("/login", Form("email", email, "password", password))
	}
	for range 10 {
		try("192.0.2.1", ownerEmail, "guess").Want(401)
	}
	if try("192.0.2.1", ownerEmail, Password).Want(429, "Too many tries").Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	try("192.0.2.2", ownerEmail, Password).Want(303)

	// Many addresses make guessing slower for each of them, and still lock nobody out.
	for range 10 {
		try("192.0.2.3", ownerEmail, "guess").Want(401)
	}
	for _, address := range []string{"192.0.2.4", "192.0.2.5"} {
		try(address, ownerEmail, "guess").Want(401)
		try(address, ownerEmail, "guess").Want(401)
		try(address, ownerEmail, Password).Want(429)
	}
	try("192.0.2.6", ownerEmail, "a slip").Want(401)
	try("192.0.2.6", ownerEmail, Password).Want(303)
	Must(t, s.Store.SetPassword(t.Context(), models.Operator("test"), ownerEmail, Password))
	try("192.0.2.1", ownerEmail, Password).Want(303)

	s.Clock.Advance(15 * time.Minute)
	for i := range 30 { // the first address is the client's own claim
		try(fmt.Sprintf("203.0.113.%d, 198.51.100.1", i), fmt.Sprint(i, "@example.com"), "guess").Want(401)
	}
	try("198.51.100.1", ownerEmail, Password).Want(429)
	try("198.51.100.2", ownerEmail, Password).Want(303)
}

func TestAccessEndsAtOnce(t *testing.T) {
	s, _, laptop := setUp(t)
	phone := NewVisitor(t, s.URL)
	cookie, _, _ := strings.Cut(phone.Post("/login", Form("email", ownerEmail, "password", Password)).Header.Get("Set-Cookie"), ";")
	thief := Visitor{API: NewVisitor(t, s.URL).With("Cookie", cookie)}
	thief.Get("/overview")
	phone.Submit("/logout")
	wantSignedOut(t, thief)

	phone.SignIn(ownerEmail)
	laptop.Submit("/profile", "current", "wrong", "password", "a new password").Want(422, "not your current password")
	laptop.Submit("/profile", "current", Password, "password", "a new password").Want(200, "password was changed")
	wantSignedOut(t, phone)
	laptop.Get("/overview")

	admin := s.User("admin@example.com", models.RoleAdmin)
	admin.Submit(admin.Open("/admin/users?q=owner").Find(`/admin/users/usr_\w+`)+"/delete").Want(200, "was removed")
	wantSignedOut(t, laptop)

	s.Clock.Advance(15 * 24 * time.Hour)
	r := admin.With("HX-Request", "true").With("Referer", s.URL+"/deliveries?state=failed").Do("GET", "/deliveries?pin=1", "")
	if got := r.Header.Get("HX-Redirect"); got != "/login?next=%2Fdeliveries%3Fstate%3Dfailed" || r.Body != "" {
		t.Errorf("an htmx request after expiry leads to %q with %q", got, r.Body)
	}
}

func TestInvitationsAndResets(t *testing.T) {
	mailbox := NewMailbox(t, 0)
	s, _, owner := setUp(t, mailbox.Use)
	s.API.Account("second")
	admin := s.User("admin@example.com", models.RoleAdmin)
	admin.Submit("/admin/users", "email", "new@example.com", "role", "owner").Want(422, "needs at least one account")
	admin.Submit("/admin/users", "email", "OWNER@example.com", "role", "support").Want(422, "already a user")
	link := admin.Submit("/admin/users", "email", "new@example.com", "role", "owner", "accounts", "acme, second").Revealed()
	Contains(t, mailbox.Exactly(1)[0], "To: new@example.com", link)
	newcomer := NewVisitor(t, s.URL)
	newcomer.Submit("/login", "email", "new@example.com", "password", "").Want(401)
	newcomer.Submit(link, "password", Password).Want(200, "Overview")
	newcomer.Open("/accounts").Want(200, "acme Ltd", "second Ltd")
	newcomer.Open(link).Want(404)

	admin.Submit(admin.Open("/admin/users?q=new").Find(`/admin/users/usr_\w+`), "role", "owner", "accounts", "second").Want(200, "saved")
	newcomer.Open("/overview?account=acme").Want(404)

	forgetful := NewVisitor(t, s.URL)
	for _, email := range []string{"nobody@example.com", ownerEmail} {
		forgetful.Submit("/forgot", "email", email).Want(200, "If that address belongs to a user")
	}
	forgetful.Submit(regexp.MustCompile(`http://\S+`).FindString(mailbox.Exactly(2)[1]), "password", "a new password").Want(200, "Overview")
	wantSignedOut(t, owner)
}

func TestLastAdminStays(t *testing.T) {
	s, _, _ := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	self := admin.Open("/admin/users?q=admin").Find(`/admin/users/usr_\w+`)
	link := admin.Submit("/admin/users", "email", "next@example.com", "role", "admin").Revealed()
	admin.Submit(self+"/delete").Want(409, "last admin")
	admin.Submit(self, "role", "support").Want(409, "last admin")
	NewVisitor(t, s.URL).Submit(link, "password", Password).Want(200)
	admin.Submit(self + "/delete")
	wantSignedOut(t, admin)
}
