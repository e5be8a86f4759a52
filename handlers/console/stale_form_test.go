package console_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/views"
)

// formEdit is two changes to one value of a form, as pairs of a name and a value. A box to tick has only the first.
type formEdit [2][]string

func twoValues(name, first, second string) formEdit { return formEdit{{name, first}, {name, second}} }

// writeOnlyControls are the controls that never show a stored value, so that a stale form cannot put an old one back.
var writeOnlyControls = strings.Fields("secret client_key oauth2.client_secret preview_on logo")

var (
	clientA, clientB = certtest.Root().Valid("a.example"), certtest.Root().Valid("b.example")

	webhookEdits = []formEdit{
		twoValues("url", "http://a.invalid/", "http://b.invalid/"), twoValues("description", "A", "B"), twoValues("format", "bizbasics", "svix"),
		{{"types", "all", "event_types", untick, "more_types", ""}, {"event_types", "domain.created", "more_types", "b.*"}},
		{{"scope_type", "domain", "domain", "a.example"}, {"scope_type", "cert_id", "cert_id", "7"}},
		twoValues("filter", `{"type":"a"}`, `{"type":"b"}`), twoValues("template", `{"a":1}`, `{"b":2}`), {{"signing", "ed25519"}},
		{{"format", "vanitycert", "unsigned", "yes"}}, twoValues("headers", "X-A: a", "X-B: b"),
		{
			{"oauth2.token_url", "https://a.invalid/", "oauth2.client_id", "a", "oauth2.client_secret", "a", "oauth2.scopes", "a", "oauth2.audience", "a", "oauth2.resource", "a"},
			{"oauth2.token_url", "https://b.invalid/", "oauth2.client_id", "b", "oauth2.client_secret", "b"},
		},
		twoValues("retry_schedule", "1, 2", "none"), twoValues("timeout_seconds", "3", "4"), twoValues("disable_after", "3", "0"),
		twoValues("rate_limit", "3", "4"), twoValues("accept_statuses", "302", "303"), {{"ordered", "yes"}},
		{{"client_cert", clientA.PEM, "client_key", clientA.KeyPEM}, {"client_cert", clientB.PEM, "client_key", clientB.KeyPEM}},
		twoValues("ca_cert", certtest.Root().PEM, certtest.Root().PEM), twoValues("channels", "a", "b c"), twoValues("uid", "a-NAME", "b-NAME"),
		twoValues("metadata", `{"k":"a"}`, `{"k":"b"}`),
	}
	typeEdits    = []formEdit{twoValues("description", "A", "B"), twoValues("example", `{"a":1}`, `{"b":2}`), {{"hidden", "yes"}}}
	accountEdits = []formEdit{
		twoValues("name", "A", "B"), twoValues("number", "10NUMBER", "20NUMBER"), twoValues("uid", "a-NAME", "b-NAME"), twoValues("metadata", `{"k":"a"}`, `{"k":"b"}`),
		twoValues("time_zone", "Asia/Tokyo", "Europe/Berlin"), twoValues("max_webhooks", "3", "0"),
	}
	userEdits     = []formEdit{twoValues("role", "support", "admin"), {{"accounts", "acme", "accounts", "second"}, {"accounts", "third"}}}
	settingsEdits = []formEdit{
		twoValues("name", "A", "B"), twoValues("accent", "#112233", "#445566"), twoValues("support_url", "https://a.invalid/", "https://b.invalid/"),
		{{"formats", "standard", "formats", "svix", "formats", "slack"}, {"formats", "svix", "formats", "slack", "formats", "teams"}},
		twoValues("default_format", "svix", "slack"), {{"certificates", untick}}, twoValues("frame_ancestors", "https://a.invalid", "https://b.invalid"),
		{{"support_can_resend", "yes"}}, {{"no_own_events", "yes"}},
	}
	formatEdits = []formEdit{
		twoValues("title", "A", "B"), twoValues("body", `{"a":"{{data}}"}`, `{"b":"{{data}}"}`), twoValues("retry_schedule", "1, 2", "none"),
		twoValues("format_headers", "X-A: {{signature}}", "X-B: {{signature}}"), twoValues("signature.content", "a{{body}}", "b{{body}}"),
		twoValues("signature.algorithm", "sha1", "sha512"), {{"signature.encoding", "base64"}}, twoValues("signature.separator", ",", ";"),
	}
)

// changes reports whether an edit touches any of these controls.
func (e formEdit) changes(names ...string) bool {
	for pair := range slices.Chunk(slices.Concat(e[0], e[1]), 2) {
		if slices.Contains(names, pair[0]) {
			return true
		}
	}
	return false
}

// Two people open an edit form. Whatever the first then saves, the second's save must give what it would
// have given on a fresh form, or be rejected as a conflict if both have changed the same value.
func TestRuleStaleEditsUndoNothing(t *testing.T) {
	t.Parallel()
	seeded.Run(t, 1, func(t *testing.T, r *rand.Rand) {
		fixture := newFormFixture(t)
		for _, route := range fixture.routes() {
			edits := formCases[route].edits
			t.Run(route, func(t *testing.T) { fixture.in(t, 0).wantEveryControlEdited(route) })
			for i, first := range edits {
				second := seeded.Pick(r, edits...)
				// A template and ed25519 need the standard format.
				linked := first.changes("format", "template", "signing") && second.changes("format", "template", "signing")
				apart := !second.changes(first[0][0]) && !linked
				pick, atOnce := r.IntN(2), r.IntN(4) == 0
				t.Run(fmt.Sprint(route, " ", first[0][0]), func(t *testing.T) {
					if i > 0 {
						Slow(t) // one edit of each form is enough for -short
					}
					if w := fixture.in(t, pick); apart {
						w.wantBothEditsKept(route, first[0], second[0], atOnce)
					}
					if w := fixture.in(t, pick); edits[i][1] != nil {
						w.wantConflict(route, first[0], first[1])
					}
				})
			}
		}
	})
}

// editor opens a case's form, as often as it is called.
type editor struct {
	*formFixture
	formPage
	route, unique string
}

func (w *formFixture) editor(route string) editor {
	return editor{w, formCases[route].prepare(w), route, w.name()}
}

func (e editor) open() htmlForm {
	e.Helper()
	return formTo(e.T, e.who.Open(e.who.Base+strings.TrimPrefix(e.path, e.who.Base)), e.route)
}

func (e editor) save(f htmlForm, node *Server, change []string) Page {
	own := strings.NewReplacer("NAME", e.unique, "NUMBER", e.unique[1:])
	change = slices.Clone(change)
	for i := range change {
		change[i] = own.Replace(change[i])
	}
	return f.with(change...).send(e.who, node)
}

// shown describes the values that the form has now, without what is particular to its object.
func (e editor) shown() string {
	f := e.open()
	values := url.Values{}
	for _, name := range f.controls {
		values[name] = f.values[name]
	}
	if number, edited := strings.CutSuffix(values.Get("number"), "0"+e.unique[1:]); edited {
		values.Set("number", number)
	} else {
		values.Del("number")
	}
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		lines = append(lines, fmt.Sprintf("%s=%q", name, values[name]))
	}
	return objectSpecific.ReplaceAllString(strings.Join(lines, "\n"), "…")
}

func (w *formFixture) wantEveryControlEdited(route string) {
	e, c := w.editor(route), formCases[route]
	f := e.open()
	if len(f.restored) > 0 {
		w.Errorf(`%q need autocomplete="off", or the back button brings their old values into a new form`, f.restored)
	}
	if f.values.Get(views.OriginalField) == "" {
		if c.edits != nil || f.prefilled && !f.values.Has(views.OriginalField) && !c.defaults {
			w.Error("the form shows stored values, so it needs @original() and merge")
		}
		return
	}
	for _, name := range f.controls {
		if !slices.Contains(writeOnlyControls, name) && !slices.ContainsFunc(c.edits, func(e formEdit) bool { return e.changes(name) }) {
			w.Errorf("add the control %q to the form's edits", name)
		}
	}
}

func (w *formFixture) wantBothEditsKept(route string, first, second []string, atOnce bool) {
	fresh := w.editor(route)
	fresh.save(fresh.open(), w.s, first).Want(200)
	fresh.save(fresh.open(), w.s, second).Want(200)
	want := fresh.shown()

	e := w.editor(route)
	forms, changes, nodes := []htmlForm{e.open(), e.open()}, [][]string{first, second}, []*Server{w.s, w.other}
	var pages [2]Page
	var both sync.WaitGroup
	for i := range forms {
		if both.Go(func() { pages[i] = e.save(forms[i], nodes[i], changes[i]) }); !atOnce {
			both.Wait()
		}
	}
	both.Wait()
	for i, page := range pages {
		if atOnce && page.Status == http.StatusConflict { // it says to try again
			page = e.save(forms[i], nodes[i], changes[i])
		}
		page.Want(200)
	}
	if got := e.shown(); got != want {
		w.Errorf("after %q and a stale %q, the form has\n%s\nand not\n%s", first, second, got, want)
	}
}

func (w *formFixture) wantConflict(route string, first, second []string) {
	e := w.editor(route)
	stale := e.open()
	e.save(e.open(), w.s, first).Want(200)
	saved := e.shown()
	rejection := e.save(stale, w.other, second)
	rejection.Want(409, "since you opened the form")
	if e.shown() != saved {
		w.Error("a refused form has changed something")
	}
	formTo(w.T, rejection, route).send(e.who, w.s).Want(200)
	if e.shown() == saved {
		w.Error("saving again has changed nothing")
	}
}

func TestAConflictNamesTheOtherValueAndKeepsWhatWasTyped(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("http://old.invalid/")
	form := formTo(t, owner.Open("/service-webhooks/"+webhook.ID+"/edit"), "POST /service-webhooks/{id}")
	api.Do("PATCH", webhook.Path, `{"url":"http://theirs.invalid/","timeout_seconds":7}`).Want(200)

	// A preview without scripts renders the form again. It must keep the original values for conflict detection.
	form = formTo(t, form.with("step", "preview").send(owner, s), "POST /service-webhooks/{id}")
	page := form.with("url", "http://mine.invalid/", "description", "Mine").send(owner, s)
	page.Want(409, "Someone else has changed this to “http://theirs.invalid/”", `value="http://mine.invalid/"`)
	formTo(t, page, "POST /service-webhooks/{id}").send(owner, s).Want(200, "The changes were saved")
	api.Get(webhook.Path).Has("url", "http://mine.invalid/", "description", "Mine", "timeout_seconds", "7")
}

func TestValuesThatAreNeverShownConflictToo(t *testing.T) {
	s, api, owner := setUp(t)
	const route = "POST /service-webhooks/{id}"
	const oauth2 = `"oauth2":{"token_url":"https://a.example/token","client_id":"a","client_secret":"first-value"}`
	for _, c := range []struct{ settings, field, prefix string }{
		{`"headers":{"X-Token":"first-value"}`, "headers", "X-Token: "},
		{`"format":"bbserver"`, "secret", "a-secret-that-is-long-enough-"},
		{oauth2, "oauth2.client_secret", ""},
		{`"format":"slack"`, "url", "https://a.example/"},
	} {
		path := "/service-webhooks/" + api.Webhook("https://a.example/first-value", c.settings).ID + "/edit"
		open := func() htmlForm { return formTo(t, owner.Open(path), route) }
		theirs, mine, other := open(), open(), open()
		theirs.with(c.field, c.prefix+"their-value").send(owner, s).Want(200, "The changes were saved")
		other.with("description", "Billing").send(owner, s).Want(200, "The changes were saved")
		rejection := mine.with(c.field, c.prefix+"my-value").send(owner, s)
		rejection.Want(409, "Someone else has changed this since").Lacks("their-value")
		formTo(t, rejection, route).send(owner, s).Want(200, "The changes were saved")

		mine, other = open(), open()
		other.with("description", "Orders").send(owner, s).Want(200)
		mine.with(c.field, c.prefix+"next-value").send(owner, s).Want(200, "The changes were saved")
	}
}

func TestOAuth2CredentialsAreNeverMixed(t *testing.T) {
	s, api, owner := setUp(t)
	const route = "POST /service-webhooks/{id}"
	webhook := api.Webhook("https://a.example/", `"oauth2":{"token_url":"https://a.example/token","client_id":"old","client_secret":"old"}`)
	form := formTo(t, owner.Open("/service-webhooks/"+webhook.ID+"/edit"), route)
	form.with("oauth2.client_id", "theirs", "oauth2.client_secret", "theirs").send(owner, s).Want(200)
	form.with("oauth2.scopes", "read").send(owner, s).Want(200, "The changes were saved")
	form.with("oauth2.audience", "us").send(owner, s).Want(200, "The changes were saved")
	api.Get(webhook.Path).Has("oauth2.client_id", "theirs", "oauth2.scopes", `["read"]`, "oauth2.audience", "us")
	form.with("oauth2.resource", "urn:hooks").send(owner, s).Want(200, "The changes were saved")
	api.Get(webhook.Path).Has("oauth2.audience", "us", "oauth2.resource", "urn:hooks")
	owner.Open("/service-webhooks/"+webhook.ID+"/settings").Want(200, "Token resource", "urn:hooks")
	form.with("oauth2.client_secret", "mine").send(owner, s).Want(409, "OAuth 2 credentials", "to “https://a.example/token theirs”")
}

func TestAConflictNamesTheHeadersThatWouldGo(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("https://a.example/", `"headers":{"X-One":"old"}`)
	form := formTo(t, owner.Open("/service-webhooks/"+webhook.ID+"/edit"), "POST /service-webhooks/{id}")
	api.Do("PATCH", webhook.Path, `{"headers":{"X-One":"old","X-Two":"their-value"}}`).Want(200)
	form.with("headers", "X-One: mine").send(owner, s).Want(409, "X-Two: [redacted]").Lacks("their-value")
}

func TestAnEditKeepsTheOrderOfEventTypes(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("https://a.example/", `"event_types":["z.own","member.added","certificate.issued"]`)
	form := formTo(t, owner.Open("/service-webhooks/"+webhook.ID+"/edit"), "POST /service-webhooks/{id}")
	form.with("description", "Billing").send(owner, s).Want(200)
	api.Get(webhook.Path).Has("event_types", `["z.own","member.added","certificate.issued"]`)
}

func TestAStalePageIsToldWhatHasHappened(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("https://a.example/", `"enabled":false`)
	path := "/service-webhooks/" + webhook.ID
	enable := formTo(t, owner.Open(path), "POST /service-webhooks/{id}/enable")
	edit := formTo(t, owner.Open(path+"/edit"), "POST /service-webhooks/{id}")
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
	enable.with("recover", "yes").send(owner, s).Want(200, "The webhook was enabled already. There was nothing to resend.")
	api.Do("PATCH", webhook.Path, `{"enabled":false}`).Want(200)
	enable.send(owner, s).Want(200, "Nothing was changed, because the webhook has been disabled again")
	api.Get(webhook.Path).Has("enabled", "false")
	api.Do("DELETE", webhook.Path, "").Want(204)
	page := edit.with("description", "<Typed>").send(owner, s)
	page.Want(404, "It may have been removed since this page was loaded.")
	Contains(t, page.HTML, "&lt;Typed&gt;")
}

func TestASecondRotationAsksFirst(t *testing.T) {
	s, api, owner := setUp(t)
	const route = "POST /service-webhooks/{id}/rotate"
	receiver := NewReceiver(t)
	webhook := api.Webhook(receiver.URL)
	path := "/service-webhooks/" + webhook.ID + "/rotate"
	stale := formTo(t, owner.Open(path), route)
	api.Post(webhook.Path+"/rotate_secret", "").Want(200)

	question := stale.send(owner, s)
	question.Want(409, "The last rotation is not over", "Rotate again")
	if rotations := s.Count("SELECT count(*) FROM audit_entries WHERE action = 'webhook.secret_rotated'"); rotations != 1 {
		t.Errorf("there were %d rotations", rotations)
	}
	formTo(t, question, route).send(owner, s).Want(200, "The secret was rotated")
	s.Clock.Advance(25 * time.Hour)
	owner.Submit(path).Want(200, "The secret was rotated")
}

func TestWhatHasSucceededMeanwhileIsNotResent(t *testing.T) {
	s, api, owner := setUp(t)
	receiver := NewReceiver(t).Answer(Status(500))
	api.Webhook(receiver.URL, `"retry_schedule":[]`)
	var ids []string
	for range 2 {
		ids = append(ids, api.Await(api.Delivery(api.Publish("a", "{}")), "state", "failed").Text("id"))
	}
	list := formTo(t, owner.Open("/deliveries"), "POST /deliveries/resend")
	single := formTo(t, owner.Open("/deliveries/"+ids[0]), "POST /deliveries/{id}/resend")
	receiver.Answer(Status(200))
	api.Post("/deliveries/"+ids[0]+"/resend", "").Want(202)
	api.Drain()

	single.send(owner, s).Want(200, "Nothing was resent")
	list.with("delivery", ids[0], "delivery", ids[1]).send(owner, s).Want(200, "You resent 1 delivery. The other 1 delivery had succeeded")
	api.Drain()
	receiver.Exactly(4)
	formTo(t, owner.Open("/deliveries/"+ids[0]), "POST /deliveries/{id}/resend").send(owner, s).Want(200, "You resent this delivery")
	receiver.Await(5)
}

func TestAddingATypeThatExists(t *testing.T) {
	s, api, _ := setUp(t)
	admin := s.User("admin@example.com", "admin")
	s.API.Do("PUT", "/api/v1/event_types/order.paid", `{"description":"Kept","example":{"a":1},"hidden":true}`).Want(200)
	api.Publish("only.published", "{}")
	add := formTo(t, admin.Open("/event-types"), "POST /event-types")
	for _, name := range []string{" order.paid ", "Order.Paid", "only.published", "certificate.issued"} {
		add.with("name", name, "description", "Typed").send(admin, s).Want(422, "already exists", "Typed")
	}
	s.API.Get("/api/v1/event_types/order.paid").Has("description", "Kept", "example.a", "1", "hidden", "true")
	add.with("name", "order.new").send(admin, s).Want(200, "The type was saved")
}

func TestUntickingUnsignedMakesASecret(t *testing.T) {
	s, api, owner := setUp(t)
	receiver := NewReceiver(t)
	webhook := api.Webhook(receiver.URL, `"format":"brandssl"`, `"secret":""`)
	form := formTo(t, owner.Open("/service-webhooks/"+webhook.ID+"/edit"), "POST /service-webhooks/{id}")
	form.with("description", "Still unsigned").send(owner, s).Want(200).Lacks("this secret")
	secret := form.with("unsigned", untick).send(owner, s).Revealed()
	api.Post(webhook.Path+"/test", "").Want(200)
	if got := receiver.Await(1)[0].Header.Get("X-Brandssl-Signature"); got != secret {
		t.Errorf("the receiver got %q, and the page showed %q", got, secret)
	}
}

func TestDeletingAnInboxThatIsInUse(t *testing.T) {
	s, api, owner := setUp(t)
	const route = "POST /inboxes/{id}/delete"
	inboxURL := owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`)
	first := api.Webhook(inboxURL, `"description":"First"`)
	path := "/inboxes/" + inboxURL[strings.LastIndex(inboxURL, "/")+1:] + "/delete"
	owner.Open(path).Want(200, "1 webhook: “First”", "will fail until")
	stale := formTo(t, owner.Open(path), route)
	api.Webhook(inboxURL, `"description":"Second"`)
	question := stale.send(owner, s)
	question.Want(409, "2 webhooks")
	formTo(t, question, route).send(owner, s).Want(200, "The inbox was deleted")

	owner.Submit("/service-webhooks/"+first.ID+"/test").Want(200, "had been deleted", "give it another URL").Lacks("route is deployed")
	owner.Open("/service-webhooks/"+first.ID+"/edit").Want(200, "This test inbox has been deleted", "Use a test inbox")
	api.Publish("a", "{}")
	Eventually(t, "the overview to name the cause", func() bool {
		return strings.Contains(owner.Open("/overview").Words(), "the test inbox has been deleted")
	})

	for _, id := range api.Get("/webhooks").JSON("data.#.id").Array() {
		api.Do("PATCH", "/webhooks/"+id.Str, `{"url":"http://receiver.invalid"}`).Want(200)
	}
	owner.Submit("/service-webhooks", "step", "inbox").Want(200, `value="https://inbox`).Lacks(inboxURL)
}
