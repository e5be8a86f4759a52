// Package crawl opens every page of the console as every role, and checks what must hold of them all.
package crawl

import (
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pquerna/otp/totp"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

func TestRuleEveryPageWorksOnAnEmptyInstallation(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	anonymous := s.anonymous()
	staff := s.staff()
	s.crawl(append(staff, anonymous))
	s.acme = s.API.Account("acme")
	crawlers := slices.Concat(s.customers(), staff)
	s.crawl(crawlers)
	s.finish(crawlers)
}

func TestRuleEveryPageWorksOnOddData(t *testing.T) {
	Slow(t)
	t.Parallel()
	seeded.Run(t, 1, func(t *testing.T, r *rand.Rand) {
		s := newSite(t)
		s.acme = s.API.Account("acme")
		s.addOddData(r)
		anonymous := s.anonymous()
		crawlers := slices.Concat([]*crawler{anonymous}, s.customers(), s.staff())
		s.addLinks(anonymous)
		for _, manages := range []bool{true, false} {
			alike := slices.DeleteFunc(slices.Clone(crawlers[1:]), func(who *crawler) bool { return who.manages != manages })
			seeded.Pick(r, alike...).thorough = true
		}
		s.crawl(crawlers)
		s.readSvix(t)
		for _, route := range s.consoleRoutes() {
			if _, ok := s.reached.Load(route); !ok {
				t.Errorf("the crawl has not reached %s: link to it, or add what it needs to addOddData or addLinks", route)
			}
		}
		for _, who := range crawlers {
			if who.manages && !who.sawCredential {
				t.Errorf("the %s has seen none of the credentials", who.role)
			}
		}
		if r.IntN(2) == 0 { // the pages that go must take their links with them
			s.API.Do("PATCH", "/api/v1/settings", `{"certificates":false}`).Want(200)
			who := *seeded.Pick(r, crawlers[1:]...)
			who.thorough = false
			s.crawl([]*crawler{&who})
		}
		s.finish(crawlers)
	})
}

// site is a server, and what the crawl knows of it.
type site struct {
	*Server
	t        *testing.T
	acme     API
	mailbox  *Mailbox
	provider *Provider
	routes   *http.ServeMux
	// secrets must be on no page.
	secrets []string
	// reached has the routes that have answered someone.
	reached sync.Map
}

func newSite(t *testing.T) *site {
	s := &site{t: t, mailbox: NewMailbox(t, 0), provider: NewProvider(t), routes: http.NewServeMux()}
	s.Server = Start(t, s.mailbox.Use, s.provider.Use)
	s.secrets = append([]string{secret, AdminKey, Password}, signingSecrets...)
	for _, route := range s.Handler.Routes() {
		s.routes.Handle(route, http.NotFoundHandler())
	}
	return s
}

var (
	visitPath    = regexp.MustCompile(`^/visit/[^/]+`)
	notInConsole = regexp.MustCompile(`^GET /(api/|apiv1/|v1/|healthz$|readyz$|metrics$)`)
)

// routeOf returns the pattern that serves a path, which may have a query.
func (s *site) routeOf(method, path string) string {
	path, _, _ = strings.Cut(visitPath.ReplaceAllString(path, ""), "?")
	segments := strings.Split(path, "/")
	if len(segments) > 2 && segments[1] == "certificates" { // an id may have a slash
		path = "/certificates/id"
	}
	_, route := s.routes.Handler(&http.Request{Method: method, URL: &url.URL{Path: path}})
	return route
}

func (s *site) consoleRoutes() []string {
	return slices.DeleteFunc(slices.Clone(s.Handler.Routes()), func(route string) bool {
		return !strings.HasPrefix(route, "GET ") || notInConsole.MatchString(route)
	})
}

func (s *site) tenant() *models.Tenant {
	tenant, err := s.Store.Tenant(s.t.Context(), models.Operator("test"), "acme")
	Must(s.t, err)
	return tenant
}

const signedOut = "signed out"

// anonymous must come before the first admin, to get the link that sets one up.
func (s *site) anonymous() *crawler {
	who := &crawler{Visitor: NewVisitor(s.t, s.URL), role: signedOut}
	setup, _, err := s.Store.SetupLink(s.t.Context())
	Must(s.t, err)
	who.start = []string{setup.URL}
	s.crawl([]*crawler{who})
	who.start = nil
	return who
}

// staff returns a support user who has a second factor, and then an admin.
func (s *site) staff() []*crawler {
	support := s.User("support@example.com", models.RoleSupport)
	enrolment := support.Open("/profile/second-factor")
	key := enrolment.Find(`name="secret" value="(\w+)"`)
	code, err := totp.GenerateCode(key, s.Clock.Now())
	Must(s.t, err)
	recovery := support.Submit("/profile/second-factor", "secret", key, "code", code, "current", Password).Revealed()
	s.secrets = append(append(s.secrets, key), strings.Fields(recovery)...)
	return []*crawler{
		{Visitor: support, role: "support"},
		{Visitor: s.User("admin@example.com", models.RoleAdmin), role: "admin", manages: true},
	}
}

func (s *site) customers() []*crawler {
	s.API.Do("PATCH", "/api/v1/settings", `{"frame_ancestors":["https://app.example.com"]}`).Want(200)
	visit := func(options string) Visitor {
		return NewVisitor(s.t, s.URL).Enter(s.acme.Post("/portal_links", options).Text("url"))
	}
	return []*crawler{
		{Visitor: visit(`{"read_only":true}`), role: "read-only visitor"},
		{Visitor: visit(`{"embed":true}`), role: "embedded visitor", manages: true},
		{Visitor: visit(`{"visitor":"<i id=\"planted\">","return_url":"https://app.example.com/back"}`), role: "portal visitor", manages: true},
		{Visitor: s.User("owner@example.com", models.RoleOwner, "acme"), role: "owner", manages: true},
	}
}

// addLinks gives someone who is signed out the links that come by e-mail or from another site.
func (s *site) addLinks(who *crawler) {
	invitation, err := s.Store.InviteUser(s.t.Context(), models.Operator("test"), models.UserInput{Email: "new@example.com", Role: models.RoleSupport})
	Must(s.t, err)
	s.acme.Post("/alert_addresses", `{"email":"ops@example.com"}`).Want(201)
	confirm := ""
	Eventually(s.t, "the e-mail that confirms an address", func() bool {
		confirm = regexp.MustCompile(`http://\S+/confirm/\w+`).FindString(strings.Join(s.mailbox.Messages(), "\n"))
		return confirm != ""
	})
	who.Submit("/login", "email", "support@example.com", "password", Password).Want(200, "Enter your code")
	who.start = []string{
		invitation.URL,
		confirm,
		strings.Replace(confirm, "/confirm/", "/unsubscribe/", 1),
		s.acme.Post("/portal_links", `{"read_only":true}`).Text("url"),
		s.URL + "/login/code",
	}
	newcomer := NewVisitor(s.t, s.URL)
	callback := s.provider.Approve(newcomer, "ada", "groups", `["support"]`)
	s.inspectPage(s.t, &crawler{role: "support by single sign-on"}, callback, newcomer.Open(callback))
	s.reached.Store(s.routeOf("GET", strings.TrimPrefix(callback, s.URL)), true)
}

// crawl has the readers follow their links, all at once.
func (s *site) crawl(crawlers []*crawler) {
	var all sync.WaitGroup
	for _, who := range crawlers {
		all.Go(func() { s.t.Run(who.role, func(t *testing.T) { s.followLinks(t, who) }) })
	}
	all.Wait()
}

// finish has each reader in turn send their forms, and checks the server's log.
func (s *site) finish(crawlers []*crawler) {
	for _, who := range crawlers {
		s.sendForms(s.t, who)
	}
	log := s.Log.String()
	for _, line := range errorLine.FindAllString(log, 5) {
		s.t.Errorf("the server has logged: %s", line)
	}
	Lacks(s.t, log, s.secrets...)
}
