package console_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/views"
)

// resubmissions are the ways in which a form is submitted twice. Each makes the first submission, and returns a function that waits for it.
var resubmissions = map[string]func(w *formFixture, p formPage, f htmlForm) (wait func()){
	"the first answer is dropped": func(_ *formFixture, p formPage, f htmlForm) func() {
		sendAndDrop(p, f)
		return func() {}
	},
	"the first answer has been seen": func(_ *formFixture, p formPage, f htmlForm) func() {
		f.send(p.who, p.server)
		return func() {}
	},
	"both at once": func(_ *formFixture, p formPage, f htmlForm) func() {
		var both sync.WaitGroup
		both.Go(func() { sendAndDrop(p, f) })
		both.Go(func() { sendAndDrop(p, f) })
		return both.Wait
	},
	"the browser leaves the first": func(w *formFixture, p formPage, f htmlForm) func() {
		ctx, leave := context.WithCancel(w.Context())
		defer leave()
		request, err := http.NewRequestWithContext(ctx, "POST", p.server.URL+f.action, strings.NewReader(f.values.Encode()))
		Must(w, err)
		request.Header = http.Header{"Cookie": {p.who.Cookies()}, "Content-Type": {"application/x-www-form-urlencoded"}}
		request.Close = true
		time.AfterFunc(2*time.Millisecond, leave)
		if response, err := http.DefaultTransport.RoundTrip(request); err == nil {
			response.Body.Close()
		}
		return func() {}
	},
	"after a restart": func(_ *formFixture, p formPage, f htmlForm) func() {
		sendAndDrop(p, f)
		p.server.Restart(func() {})
		return func() {}
	},
}

// sendSignedOut sends a form as if its session had ended. That must change nothing, and hand back its text.
func (w *formFixture) sendSignedOut(route string, p formPage, f htmlForm) {
	if p.who.Cookies() == "" || formCases[route].harmless || route == "POST /login/code" {
		return
	}
	before, names := countRows(p.server), slices.Concat(f.texts, f.passwords)
	f.send(w.anonymous(), p.server).Want(401, "nothing was changed")
	for _, name := range names {
		f = f.with(name, "typed-"+name+".")
	}
	page := f.send(w.anonymous(), p.server).Want(401)
	for _, name := range names {
		hidden := name == "code" || slices.Contains(f.passwords, name)
		if strings.Contains(page.Words(), "typed-"+name+".") == hidden {
			w.Errorf("%q is wrongly shown or left out (see formOrder): %s", name, page.Words())
		}
	}
	if after := countRows(p.server); !maps.Equal(after, before) {
		w.Errorf("signed out, the rows went from %v to %v", before, after)
	}
}

// sendAndDrop keeps no cookie of the response.
func sendAndDrop(p formPage, f htmlForm) {
	api := p.who.WithoutCookies().With("Cookie", p.who.Cookies()).With("Connection", "close")
	api.Base = p.server.URL
	_, _ = api.Try("POST", f.action, f.values.Encode()) // the second response is the one that counts
}

// Each form is sent once, and then another like it twice. Both must change as much and show the same.
func TestRuleEveryFormActsOnce(t *testing.T) {
	t.Parallel()
	seeded.Run(t, 1, func(t *testing.T, r *rand.Rand) {
		fixture := newFormFixture(t)
		for _, route := range fixture.routes() {
			other := seeded.Pick(r, "the first answer has been seen", "both at once", "the browser leaves the first")
			if r.IntN(15) == 0 {
				other = "after a restart"
			}
			for i, way := range []string{"the first answer is dropped", other} { // the first is what a double click does
				pick := r.IntN(2)
				t.Run(route+", "+way, func(t *testing.T) {
					if i > 0 {
						Slow(t)
					}
					w := fixture.in(t, pick)
					once := w.outcome(route, func(p formPage, f htmlForm) func() {
						w.sendSignedOut(route, p, f)
						return func() {}
					})
					twice := w.outcome(route, func(p formPage, f htmlForm) func() { return resubmissions[way](w, p, f) })
					if once != twice {
						t.Errorf("sent once:  %s\nsent twice: %s", once, twice)
					}
				})
			}
		}
	})
}

var (
	flashText = regexp.MustCompile(`(?s)id="flash".*?<p>(.*?)</p>`)
	// objectSpecific matches the ids and names that differ between two objects of one kind.
	objectSpecific = regexp.MustCompile(`\bn\d+|[a-z]+_[0-9a-z]{20,}|/visit/\w+|/[0-9a-z]{30,}|\d+:\d+|\?.*`)
)

// outcome sends a form, after whatever first does with it. It describes the page that the person ends on, and the rows that were added.
func (w *formFixture) outcome(route string, first func(formPage, htmlForm) (wait func())) string {
	p, node := formCases[route].prepare(w), w.other
	if p.server == nil {
		p.server = w.s
	} else {
		node = p.server
	}
	f := formTo(w.T, p.who.Open(p.who.Base+strings.TrimPrefix(p.path, p.who.Base)), route).with(p.typed...)
	if !f.values.Has(views.FormIDField) && !formCases[route].harmless {
		w.Errorf("the form lacks @formID()")
	}
	before := countRows(p.server)
	wait := first(p, f)
	page := f.send(p.who, node)
	wait()
	if page.Status != http.StatusOK {
		w.Errorf("the person sees a %d: %.300s", page.Status, page.Words())
	}
	added := countRows(p.server)
	for table, count := range before {
		added[table] -= count
	}
	var message, secret string
	if match := flashText.FindStringSubmatch(page.Body); match != nil {
		message = match[1]
	}
	if strings.Contains(page.Body, "It will not be shown again") || strings.Contains(page.Body, "can show it again") {
		secret = page.Revealed()
		w.wantNotStored(p.server, secret)
	}
	return fmt.Sprintf("%s %q secret=%t %v", objectSpecific.ReplaceAllString(page.Path, "…"), objectSpecific.ReplaceAllString(message, "…"), secret != "", added)
}

// countRows counts what a form can add or remove, and what records that.
func countRows(s *Server) map[string]int {
	counts := map[string]int{}
	for _, table := range strings.Fields("audit_entries events deliveries operations pauses webhooks api_keys accounts users tokens visits alert_addresses") {
		counts[table] = s.Count("SELECT count(*) FROM " + table)
	}
	return counts
}

func (w *formFixture) wantNotStored(s *Server, secret string) {
	secret = strings.Fields(secret[strings.LastIndex(secret, "/portal/")+1:])[0]
	for _, row := range EveryRow(w, s.DB) {
		for column, value := range row.Values {
			if strings.Contains(value, secret) {
				w.Errorf("%s.%s has the secret in the clear", row.Table, column)
			}
		}
	}
}

func TestARepeatedFormShowsTheSameSecretToTheSamePersonOnly(t *testing.T) {
	s, api, owner := setUp(t)
	webhook, receiver := formTo(t, owner.Open("/service-webhooks/new"), "POST /service-webhooks"), NewReceiver(t)
	webhook = webhook.with("url", receiver.URL)
	secret := webhook.send(owner, s).Revealed()
	if again := webhook.send(owner, s).Revealed(); again != secret {
		t.Errorf("the secret was %q, and is now %q", secret, again)
	}
	colleague := s.User("colleague@example.com", "owner", "acme")
	webhook.send(colleague, s).Want(200, "The webhook was added").Lacks(secret)
	api.Get("/webhooks").Has("data.#", "1")

	webhook.with("description", "Another").send(owner, s).Lacks(secret)
	api.Get("/webhooks").Has("data.#", "2")
}

func TestARejectedFormCanBeSentAgain(t *testing.T) {
	s, api, owner := setUp(t)
	form := formTo(t, owner.Open("/keys"), "POST /keys").with("name", "Late")
	owner.Submit("/logout")
	form.send(owner, s).Want(401, "You are signed out", `href="/login`)
	form.send(owner.SignIn(ownerEmail), s).Want(200, "The key was created")

	taken := api.Webhook("http://receiver.invalid", `"uid":"taken"`)
	form = formTo(t, owner.Open("/service-webhooks/new"), "POST /service-webhooks").with("url", "http://receiver.invalid", "uid", "taken")
	form.send(owner, s).Want(409)
	api.Do("DELETE", taken.Path, "").Want(204)
	form.send(owner, s).Want(200, "The webhook was added")
}

func TestAFormThatItsServerDiedOnIsNotRunAgain(t *testing.T) {
	s, api, owner := setUp(t)
	form := formTo(t, owner.Open("/keys"), "POST /keys").with("name", "Once")
	form.send(owner, s).Want(200)
	_, err := s.DB.Write.ExecContext(t.Context(), "UPDATE replays SET status = 0, sealed = NULL") // as a crash before the response leaves it
	Must(t, err)
	s.Clock.Advance(time.Minute)
	form.send(owner, s).Want(409, "check whether it took effect")
	api.Get("/keys").Has("data.#", "1")
}
