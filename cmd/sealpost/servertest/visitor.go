package servertest

import (
	"context"
	"html"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/models"
)

// Password is the password of every test user.
const Password = "correct horse battery"

// Visitor uses the console like a browser without scripts.
type Visitor struct{ API }

// NewVisitor returns a visitor who is not signed in.
func NewVisitor(t testing.TB, url string) Visitor {
	t.Helper()
	api := NewAPI(t, url, "").With("Content-Type", "application/x-www-form-urlencoded")
	jar, err := cookiejar.New(nil)
	Must(t, err)
	api.http.Jar = jar
	return Visitor{api}
}

// User adds a user and signs them in.
func (s *Server) User(email string, role models.Role, accounts ...string) Visitor {
	s.t.Helper()
	_, err := s.Store.AddUser(context.Background(), models.Operator("test"), models.UserInput{Email: email, Role: role, Accounts: accounts}, Password)
	Must(s.t, err)
	return NewVisitor(s.t, s.URL).SignIn(email)
}

// SignIn signs in with Password.
func (v Visitor) SignIn(email string) Visitor {
	v.t.Helper()
	v.Post("/login", Form("email", email, "password", Password)).Want(303)
	return v
}

// Enter opens a portal link. It returns a Visitor with the same cookies, whose paths are relative to the visit.
func (v Visitor) Enter(link string) Visitor {
	v.t.Helper()
	page := v.Open(link)
	if !strings.Contains(page.Path, "/visit/") {
		page = v.Submit(link)
	}
	v.Base = v.root + Matching(v.t, page.Path, `^.*/visit/[^/]+`)
	return v
}

// Cookies returns the Cookie header that the browser would send.
func (v Visitor) Cookies() string {
	site, err := url.Parse(v.root)
	Must(v.t, err)
	var pairs []string
	for _, cookie := range v.http.Jar.Cookies(site) {
		pairs = append(pairs, cookie.String())
	}
	return strings.Join(pairs, "; ")
}

// WithoutCookies returns a browser that keeps none.
func (v Visitor) WithoutCookies() Visitor {
	client := *v.http
	client.Jar = nil
	v.http = &client
	return v
}

// Form encodes pairs of a name and a value.
func Form(pairs ...string) string {
	values := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		values.Add(pair[0], pair[1])
	}
	return values.Encode()
}

// Page is a page, with entities decoded and highlighting removed so that tests can look for plain text.
type Page struct {
	Response
	// Path is where the redirects ended, and HTML the page as it was sent.
	Path, HTML string
}

var (
	highlighting = regexp.MustCompile(`<span class="hl-\w+">([^<]*)</span>`)
	markup       = regexp.MustCompile(`(?s)<select.*?</select>|<[^>]*>`)
)

// Words returns the words in the page's main part, with single spaces between them.
func (r Response) Words() string {
	_, main, _ := strings.Cut(r.Body, "<main")
	return strings.Join(strings.Fields(markup.ReplaceAllString("<main"+main, " ")), " ")
}

// Matching returns the pattern's first match in a text, and ends the test if there is none.
func Matching(t testing.TB, text, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindString(text)
	if match == "" {
		t.Fatalf("nothing matches %q in: %.3000s", pattern, text)
	}
	return match
}

// Open gets a page, following redirects. The path may be a whole URL.
func (v Visitor) Open(path string) Page {
	v.t.Helper()
	return v.follow("GET", path, "")
}

// Submit posts a form, following redirects.
func (v Visitor) Submit(path string, pairs ...string) Page {
	v.t.Helper()
	return v.follow("POST", path, Form(pairs...))
}

// follow stops at a redirect to another site.
func (v Visitor) follow(method, path, body string) Page {
	v.t.Helper()
	if strings.HasPrefix(path, v.root) {
		v.Base = v.root
		path = strings.TrimPrefix(path, v.root)
	}
	r := v.Do(method, path, body)
	if to := r.Header.Get("Location"); strings.HasPrefix(to, "/") {
		return v.follow("GET", v.root+to, "")
	}
	page := Page{Response: r, Path: path, HTML: r.Body}
	page.Body = html.UnescapeString(highlighting.ReplaceAllString(r.Body, "$1"))
	return page
}

// Find returns the last group of the pattern's first match.
func (r Response) Find(pattern string) string {
	r.t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(r.Body)
	if match == nil {
		Contains(r.t, r.Body, pattern)
		r.t.FailNow()
	}
	return match[len(match)-1]
}

// Revealed returns the secret that the page shows only once.
func (r Response) Revealed() string {
	r.t.Helper()
	return r.Find(`id="flash".*?<pre[^>]*>([^<]+)</pre>`)
}
