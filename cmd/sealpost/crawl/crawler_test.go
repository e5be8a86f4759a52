package crawl

import (
	"cmp"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// crawler follows the console's links as one role.
type crawler struct {
	Visitor
	role string
	// manages is true for those who may see a credential.
	manages bool
	// thorough has the reader open the pages of every object, and try every option of every filter.
	thorough bool
	// start has the URLs that no page links to, such as those in an e-mail.
	start []string

	// forms has the pages that show a form, by the route that it posts to.
	forms         map[string][]string
	sawCredential bool
}

var (
	// misprints are zero dates, and what fmt and templ make of a value that they cannot print.
	formattingErrors = []string{"Jan 1970", "1970-01-01", "Dec 1969", "Jan 0001", "0001-01-01", "(MISSING)", "%!(", "<nil>", "NaN%", "Inf%", "TemplFailedSanitizationURL"}
	ages             = regexp.MustCompile(`\d\d,?\d{3}$`)
	errorLine        = regexp.MustCompile(`.*(level=ERROR|a page was cut short).*`)
)

// inspect checks what must hold of every response.
func (s *site) inspect(t *testing.T, who *crawler, what string, r Response) {
	t.Helper()
	fault := func(problem string, at int) {
		t.Helper()
		if at >= 0 {
			t.Errorf("%s, %s: %s: …%s…", who.role, what, problem, r.Body[max(0, at-100):min(len(r.Body), at+100)])
		}
	}
	if r.Status >= 500 {
		t.Errorf("%s, %s: status %d", who.role, what, r.Status)
	}
	if kind := r.Header.Get("Content-Type"); strings.Contains(kind, "javascript") || strings.Contains(kind, "css") {
		return
	}
	for _, text := range formattingErrors {
		fault("a zero date or a misprint", strings.Index(r.Body, text))
	}
	at := 0
	for before := range strings.SplitSeq(r.Body, " days") {
		if at += len(before); ages.MatchString(before[max(0, len(before)-6):]) {
			fault("tens of thousands of days", at)
		}
		at += len(" days")
	}
	for _, value := range s.secrets {
		fault("a secret", strings.Index(r.Body, value))
	}
	at = strings.Index(r.Body, credential)
	who.sawCredential = who.sawCredential || at >= 0
	if !who.manages {
		fault("a credential", at)
	}
}

func (s *site) inspectPage(t *testing.T, who *crawler, what string, page Page) {
	t.Helper()
	s.inspect(t, who, what, page.Response)
	if page.IsHTML() && strings.Contains(page.HTML, markup) {
		t.Errorf("%s, %s: a user's text has become markup", who.role, what)
	}
}

// accessDenied reports whether a response is a rejection, or the sign-in page in place of what was asked for.
func accessDenied(who *crawler, page Page) bool {
	rejections := []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed}
	return slices.Contains(rejections, page.Status) || who.role != signedOut && strings.HasPrefix(page.Path, "/login")
}

// presetParameters choose among a few views of a page. Any other parameter's values are as good as each other.
var presetParameters = []string{"range", "part", "attempts", "outcome", "state", "status"}

// kinds returns what can be new about a link: its page, its first parameter, or the value of a preset.
func (s *site) kinds(who *crawler, link Link) []string {
	route := s.routeOf("GET", link.To.Path)
	from := s.routeOf("GET", link.From)
	kinds := []string{from + " " + route}
	builtInType := from == "GET /event-types" && !strings.Contains(link.To.Path, "/order.") // these are many, and alike
	if who.thorough && !builtInType || !strings.Contains(route, "{") || strings.HasPrefix(route, "GET /admin/") || route == "GET /static/{file}" {
		kinds = []string{link.To.Path}
	}
	query := link.To.Query()
	var names []string
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if query.Get(name) == "" || name == "account" || name == "zone" {
			continue
		}
		if !slices.Contains(presetParameters, name) {
			names = append(names, name)
		} else if route != "GET /deliveries.csv" && (who.thorough || name == "range") {
			kinds = append(kinds, route+" "+name+"="+query.Get(name))
		}
	}
	return append(kinds, route+"?"+cmp.Or(names...))
}

// followLinks opens every page that the reader is led to, and every preset of its filters.
func (s *site) followLinks(t *testing.T, who *crawler) {
	seen := map[string]bool{}
	isNew := func(link Link) (found bool) {
		for _, kind := range s.kinds(who, link) {
			found = found || !seen[kind]
			seen[kind] = true
		}
		return found
	}
	who.forms = map[string][]string{}
	browser := Visitor{API: who.For(t)}
	browser.FollowLinks(append([]string{who.Base + "/"}, who.start...), isNew, func(link Link, page Page) (presets []string) {
		what := "the link to " + link.To.RequestURI() + " on " + link.From
		s.inspectPage(t, who, what, page)
		if page.Status >= 400 || accessDenied(who, page) {
			t.Errorf("%s, %s is dead: %d at %s: %.200s", who.role, what, page.Status, page.Path, page.Words())
			return nil
		}
		s.reached.Store(s.routeOf("GET", link.To.Path), true)
		s.reached.Store(s.routeOf("GET", page.Path), true)
		for _, f := range formsOf(page) {
			if route := s.routeOf("POST", f.action); f.posts && f.hasButton {
				who.forms[route] = append(who.forms[route], page.Path)
			} else if !f.posts {
				presets = append(presets, f.presets()...)
			}
		}
		return presets
	})
	// A page may reject someone who has only typed its address, but nothing else may be wrong with it.
	for _, route := range s.consoleRoutes() {
		if path := strings.TrimPrefix(route, "GET "); !strings.Contains(path, "{") {
			s.inspectPage(t, who, path, browser.Open(path))
		}
	}
}

// lateForms are sent last and in this order, because each takes away what other forms need.
var lateForms = []string{"/disable", "/erase", "/delete", "/revoke", "/second-factor", "/logout"}

// sendForms sends one form of each route as it stands. It may be rejected for its values, but not for who sends it.
func (s *site) sendForms(t *testing.T, who *crawler) {
	lateness := func(route string) int {
		return slices.IndexFunc(lateForms, func(end string) bool { return strings.HasSuffix(route, end) })
	}
	routes := slices.SortedFunc(maps.Keys(who.forms), func(a, b string) int { return cmp.Or(lateness(a)-lateness(b), cmp.Compare(b, a)) })
	for _, route := range routes {
		for _, path := range who.forms[route] {
			forms := formsOf(who.Open(s.URL + path)) // an earlier form may have changed the page
			i := slices.IndexFunc(forms, func(f form) bool { return f.posts && f.hasButton && s.routeOf("POST", f.action) == route })
			if i >= 0 {
				s.send(t, who, forms[i], path)
				break
			}
		}
	}
}

func (s *site) send(t *testing.T, who *crawler, f form, from string) {
	var pairs []string
	for name, values := range f.values {
		for _, value := range values {
			pairs = append(pairs, name, value)
		}
	}
	page := who.Submit(s.URL+f.action, pairs...)
	what := "the form for " + f.action + " on " + from
	switch route := s.routeOf("POST", f.action); {
	case route == "POST /service-webhooks/{id}/secret" && who.manages: // it is there to show one
	case page.Status < 500 && slices.Contains([]string{"POST /logout", "POST /login", "POST /login/code"}, route): // these end signed out
		return
	default:
		s.inspectPage(t, who, what, page)
	}
	if accessDenied(who, page) {
		t.Errorf("%s, %s is dead: %d at %s: %.200s", who.role, what, page.Status, page.Path, page.Words())
	}
}

// readSvix asks each GET route of Svix's API about each object, with a read-only token.
func (s *site) readSvix(t *testing.T) {
	token := s.API.Post("/api/v1/auth/app-portal-access/acme", `{"readOnly":true}`).Want(200).Text("token")
	api := s.API.As(token)
	list := func(path string) (ids []string) {
		for _, id := range api.Get("/api/v1/app/acme" + path).JSON("data.#.id").Array() {
			ids = append(ids, id.Str)
		}
		return ids
	}
	objects := map[string][]string{"{app}": {"acme"}, "{endpoint}": list("/endpoint"), "{msg}": list("/msg")}
	for _, message := range objects["{msg}"] {
		objects["{attempt}"] = append(objects["{attempt}"], list("/attempt/msg/"+message)...)
	}
	for _, route := range s.Handler.Routes() {
		if !strings.HasPrefix(route, "GET /api/v1/app") {
			continue
		}
		paths := []string{strings.TrimPrefix(route, "GET ")}
		for _, name := range regexp.MustCompile(`\{\w+\}`).FindAllString(route, -1) {
			var filled []string
			for _, path := range paths {
				for _, id := range objects[name] {
					filled = append(filled, strings.Replace(path, name, id, 1))
				}
			}
			paths = filled
		}
		if len(paths) == 0 {
			t.Errorf("the crawl has no object for %s", route)
		}
		for _, path := range paths {
			s.inspect(t, &crawler{role: "read-only token"}, path, api.Do("GET", path, ""))
		}
	}
}
