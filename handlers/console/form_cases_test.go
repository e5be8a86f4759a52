package console_test

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// formCase says how to come to a form that will be accepted. Each call of prepare makes its own objects.
type formCase struct {
	prepare func(w *formFixture) formPage
	// edits changes every control of a form that edits something stored: see TestRuleStaleEditsUndoNothing.
	edits []formEdit
	// harmless means that doing it twice is the same as once, and needs no stored response.
	harmless bool
	// defaults means that the form's text is a suggestion, and no stored value.
	defaults bool
}

// formPage is who opens which page, and what they type there.
type formPage struct {
	who   Visitor
	path  string
	typed []string
	// server is set if it is not the fixture's.
	server *Server
}

func pageFor(who Visitor, path string, typed ...string) formPage {
	return formPage{who: who, path: path, typed: typed}
}

// formCases has every route of the console that takes a POST.
var formCases = map[string]formCase{
	"POST /login": {prepare: func(w *formFixture) formPage {
		return pageFor(w.anonymous(), "/login", "email", w.user().Email, "password", Password)
	}},
	"POST /login/code": {prepare: func(w *formFixture) formPage {
		user := w.user()
		codes := enroll(w.T, w.s, w.signedIn(user)).recovery
		return pageFor(w.signedIn(user), "/login/code", "code", codes[0])
	}},
	"POST /logout": {harmless: true, prepare: func(w *formFixture) formPage { return pageFor(w.signedIn(w.user()), "/profile") }},
	"POST /forgot": {prepare: func(w *formFixture) formPage { return pageFor(w.anonymous(), "/forgot", "email", w.invited().Email) }},
	"POST /setup/{token}": {defaults: true, prepare: func(w *formFixture) formPage {
		empty := Start(w.T)
		link, _, err := empty.Store.SetupLink(w.Context())
		Must(w, err)
		return formPage{NewVisitor(w, empty.URL), link.URL, []string{"email", "first@example.com", "password", Password}, empty}
	}},
	"POST /password/{token}": {prepare: func(w *formFixture) formPage {
		link, err := w.s.Store.PasswordLink(w.Context(), models.Operator("test"), w.invited().Email)
		Must(w, err)
		return pageFor(w.anonymous(), link.URL, "password", Password)
	}},
	"POST /portal/{token}": {prepare: func(w *formFixture) formPage {
		return pageFor(w.anonymous(), w.acme.Post("/portal_links", "").Text("url"))
	}},
	"POST /confirm/{token}":     {prepare: func(w *formFixture) formPage { return pageFor(w.anonymous(), "/confirm/"+w.alertToken()) }},
	"POST /unsubscribe/{token}": {prepare: func(w *formFixture) formPage { return pageFor(w.anonymous(), "/unsubscribe/"+w.alertToken()) }},

	"POST /profile": {prepare: func(w *formFixture) formPage {
		return pageFor(w.signedIn(w.user()), "/profile", "current", Password, "password", "another good one")
	}},
	"POST /profile/sessions/end": {prepare: func(w *formFixture) formPage {
		user := w.invited()
		w.signedIn(user)
		return pageFor(w.signedIn(user), "/profile")
	}},
	"POST /profile/second-factor": {prepare: func(w *formFixture) formPage {
		who := w.signedIn(w.invited())
		app := authenticator{t: w.T, s: w.s, secret: who.Open("/profile/second-factor").Find(`name="secret" value="(\w+)"`)}
		return pageFor(who, "/profile/second-factor", "code", app.next())
	}},
	"POST /profile/second-factor/codes":  {prepare: func(w *formFixture) formPage { return w.withCode("/profile/second-factor/codes") }},
	"POST /profile/second-factor/remove": {prepare: func(w *formFixture) formPage { return w.withCode("/profile/second-factor/remove") }},

	"POST /service-webhooks": {prepare: func(w *formFixture) formPage {
		return pageFor(w.manager(), "/service-webhooks/new?account=acme", "url", w.receiver.URL)
	}},
	"POST /service-webhooks/{id}": {edits: webhookEdits, prepare: func(w *formFixture) formPage {
		stored := []string{`"metadata":{"a":"<b>"}`, `"filter":{"data":{"n":1}}`, `"event_types":["zz.own","certificate.issued"]`, `"headers":{"X-Kept":"k"}`}
		return pageFor(w.manager(), w.webhook(stored...)+"/edit", "description", "Changed")
	}},
	"POST /service-webhooks/{id}/test":    {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.webhook()) }},
	"POST /service-webhooks/{id}/disable": {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.webhook()) }},
	"POST /service-webhooks/{id}/enable": {prepare: func(w *formFixture) formPage {
		return pageFor(w.manager(), w.webhook(`"enabled":false`), "recover", "yes")
	}},
	"POST /service-webhooks/{id}/recover": {prepare: func(w *formFixture) formPage {
		webhook, _ := w.failedDelivery()
		return pageFor(w.manager(), webhook+"/recover")
	}},
	"POST /service-webhooks/{id}/pause": {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.webhook()+"/pause", "until", "18:00") }},
	"POST /service-webhooks/{id}/resume": {prepare: func(w *formFixture) formPage {
		webhook := w.webhook()
		w.manager().Submit(webhook + "/pause").Want(200)
		return pageFor(w.manager(), webhook)
	}},
	"POST /pause": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, "/pause?account="+w.account()) }},
	"POST /resume": {prepare: func(w *formFixture) formPage {
		account := w.account()
		w.s.API.In(account).Do("PUT", "/pause", "").Want(200)
		return pageFor(w.admin, "/overview?account="+account)
	}},
	"POST /admin/pause": {prepare: func(w *formFixture) formPage {
		w.resumeAll()
		w.Cleanup(w.resumeAll)
		return pageFor(w.admin, "/admin/pause")
	}},
	"POST /admin/resume": {prepare: func(w *formFixture) formPage {
		w.s.API.Do("PUT", "/api/v1/pause", "").Want(200)
		w.Cleanup(w.resumeAll)
		return pageFor(w.admin, "/admin/queue")
	}},
	"POST /deliveries/resend-all":       {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.allFailed("/deliveries/resend-all")) }},
	"POST /deliveries/cancel-all":       {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.allFailed("/deliveries/cancel-all")) }},
	"POST /admin/deliveries/resend-all": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, w.allFailed("/admin/deliveries/resend-all")) }},
	"POST /admin/deliveries/cancel-all": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, w.allFailed("/admin/deliveries/cancel-all")) }},
	"POST /operations/{id}/stop": {prepare: func(w *formFixture) formPage {
		return pageFor(w.manager(), "/operations/"+w.runningOperation("/api/v1/accounts/acme/operations"))
	}},
	"POST /admin/operations/{id}/stop": {prepare: func(w *formFixture) formPage {
		return pageFor(w.admin, "/admin/operations/"+w.runningOperation("/api/v1/operations"))
	}},
	"POST /service-webhooks/{id}/secret": {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.webhook(`"format":"svix"`)+"/settings") }},
	"POST /service-webhooks/{id}/rotate": {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.webhook()+"/rotate") }},
	"POST /service-webhooks/{id}/delete": {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.webhook()+"/delete") }},
	"POST /samples": {prepare: func(w *formFixture) formPage {
		return pageFor(w.manager(), "/event-types/certificate.issued?account=acme", "webhook", strings.TrimPrefix(w.webhook(), "/service-webhooks/"))
	}},
	"POST /deliveries/resend": {prepare: func(w *formFixture) formPage {
		_, delivery := w.failedDelivery()
		return pageFor(w.manager(), "/deliveries?account=acme", "delivery", delivery)
	}},
	"POST /deliveries/{id}/resend": {prepare: func(w *formFixture) formPage {
		_, delivery := w.failedDelivery()
		return pageFor(w.manager(), "/deliveries/"+delivery)
	}},
	"POST /events/{id}/erase": {prepare: func(w *formFixture) formPage {
		return pageFor(w.manager(), "/events/"+w.acme.Publish("nobody.takes", "{}")+"/erase")
	}},
	"POST /inboxes/{id}": {edits: []formEdit{twoValues("status", "404", "500")}, prepare: func(w *formFixture) formPage {
		return pageFor(w.manager(), w.inbox(), "status", "503")
	}},
	"POST /inboxes/{id}/delete": {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), w.inbox()+"/delete") }},
	"POST /alerts": {prepare: func(w *formFixture) formPage {
		return pageFor(w.admin, "/alerts?account="+w.account(), "email", w.name()+"@example.com")
	}},
	"POST /alerts/{id}/delete": {prepare: func(w *formFixture) formPage {
		account := w.account()
		w.s.API.In(account).Post("/alert_addresses", `{"email":"`+account+`@example.com"}`).Want(201)
		return pageFor(w.admin, "/alerts?account="+account)
	}},
	"POST /keys": {prepare: func(w *formFixture) formPage { return pageFor(w.manager(), "/keys?account=acme", "name", "New") }},
	"POST /keys/{key}/revoke": {prepare: func(w *formFixture) formPage {
		return pageFor(w.manager(), "/keys/"+w.acme.Post("/keys", `{"name":"Old"}`).Text("id")+"/revoke?account=acme")
	}},

	"POST /zone": {harmless: true, prepare: func(w *formFixture) formPage {
		account := w.account()
		w.s.API.In(account).Do("PUT", "", `{"time_zone":"Asia/Tokyo"}`).Want(200)
		support := w.s.User(account+"@example.com", models.RoleSupport)
		return pageFor(support, "/events?account="+account)
	}},
	"POST /event-types": {edits: typeEdits, prepare: func(w *formFixture) formPage {
		name := w.name() + ".made"
		w.s.API.Do("PUT", "/api/v1/event_types/"+name, `{"description":"Two\nlines","example":{"a":[1,2]}}`).Want(200)
		return pageFor(w.admin, "/event-types/"+name, "description", "Changed")
	}},
	"POST /accounts": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, "/accounts", "key", w.name()) }},
	"POST /accounts/edit": {edits: accountEdits, prepare: func(w *formFixture) formPage {
		return pageFor(w.admin, "/accounts/edit?account="+w.account(), "name", "Changed")
	}},
	"POST /accounts/delete": {prepare: func(w *formFixture) formPage {
		key := w.account()
		return pageFor(w.admin, "/accounts/delete?account="+key, "confirm", key)
	}},
	"POST /accounts/portal-link": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, "/accounts/edit?account=acme") }},
	"POST /admin/users": {prepare: func(w *formFixture) formPage {
		return pageFor(w.admin, "/admin/users", "email", w.name()+"@example.com", "role", "support")
	}},
	"POST /admin/users/keys": {prepare: func(w *formFixture) formPage {
		user := w.invited()
		key := w.signedIn(user).Submit("/keys", "name", "Theirs").Find(`/keys/(key_\w+)/revoke`)
		return pageFor(w.admin, "/admin/users/keys?email="+user.Email, "revoke", key)
	}},
	"POST /admin/users/{user}": {edits: userEdits, prepare: func(w *formFixture) formPage {
		return pageFor(w.admin, "/admin/users/"+w.invited().UID, "role", "support")
	}},
	"POST /admin/users/{user}/delete": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, "/admin/users/"+w.invited().UID+"/delete") }},
	"POST /admin/users/{user}/link":   {prepare: func(w *formFixture) formPage { return pageFor(w.admin, "/admin/users/"+w.invited().UID) }},
	"POST /admin/users/{user}/second-factor": {prepare: func(w *formFixture) formPage {
		user := w.invited()
		enroll(w.T, w.s, w.signedIn(user))
		return pageFor(w.admin, "/admin/users/"+user.UID+"/second-factor")
	}},
	"POST /admin/second-factor": {prepare: func(w *formFixture) formPage {
		w.resetSettings()
		w.Cleanup(w.resetSettings)
		return pageFor(w.admin, "/admin/users")
	}},
	"POST /admin/keys": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, "/admin/keys", "name", "New") }},
	"POST /admin/keys/{key}/revoke": {prepare: func(w *formFixture) formPage {
		return pageFor(w.admin, "/admin/keys/"+w.s.API.Post("/api/v1/keys", `{"name":"Old"}`).Text("id")+"/revoke")
	}},
	"POST /admin/settings": {edits: settingsEdits, prepare: func(w *formFixture) formPage {
		w.resetSettings()
		w.Cleanup(w.resetSettings)
		return pageFor(w.admin, "/admin/settings", "name", "Changed")
	}},
	"POST /admin/formats/new": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, "/admin/formats/new", "name", w.name()) }},
	"POST /admin/formats/{name}/edit": {edits: formatEdits, prepare: func(w *formFixture) formPage {
		return pageFor(w.admin, w.format()+"/edit", "title", "Changed")
	}},
	"POST /admin/formats/{name}/delete": {prepare: func(w *formFixture) formPage { return pageFor(w.admin, w.format()+"/delete") }},
}

// formFixture is an installation with the account acme. On PostgreSQL it has two nodes.
type formFixture struct {
	*testing.T
	s, other *Server
	acme     API
	admin    Visitor
	// managers can all change acme: an admin, and a portal visitor. pick chooses between them.
	managers []Visitor
	pick     int
	receiver *Receiver
	mailbox  *Mailbox
	names    *int
}

func newFormFixture(t *testing.T) *formFixture {
	w := &formFixture{T: t, mailbox: NewMailbox(t, 0), receiver: NewReceiver(t), names: new(int)}
	configure := func(c *server.Config) {
		w.mailbox.Use(c)
		c.MaxWebhooks = 1000
	}
	w.s = Start(t, configure)
	if w.other = w.s; OnPostgres() {
		w.other = Start(t, configure, func(c *server.Config) { c.Storage, c.PublicURL = w.s.Config.Storage, w.s.URL })
		w.other.Restart(func() { w.other.Clock = w.s.Clock })
	}
	w.acme = w.s.API.Account("acme")
	w.s.API.Account("second")
	w.s.API.Account("third")
	w.admin = w.s.User("admin@example.com", models.RoleAdmin)
	w.managers = []Visitor{w.admin, w.anonymous().Enter(w.acme.Post("/portal_links", "").Text("url"))}
	return w
}

// routes lists the console's routes that take a POST, and fails for one that formCases lacks.
func (w *formFixture) routes() (routes []string) {
	noForm := regexp.MustCompile(`^POST /(api/|apiv1/|v1/|login/sso/callback$)`)
	for _, route := range w.s.Handler.Routes() {
		if _, known := formCases[route]; known {
			routes = append(routes, route)
		} else if strings.HasPrefix(route, "POST ") && !noForm.MatchString(route) {
			w.Errorf("add %q to formCases", route)
		}
	}
	if len(routes) != len(formCases) {
		w.Errorf("formCases has %d routes, and the server only %d of them", len(formCases), len(routes))
	}
	return routes
}

// in returns the fixture for a subtest.
func (w formFixture) in(t *testing.T, pick int) *formFixture {
	w.T, w.pick = t, pick
	w.acme = w.acme.For(t)
	w.admin.API = w.admin.For(t)
	return &w
}

func (w *formFixture) manager() Visitor {
	return Visitor{API: w.managers[w.pick%len(w.managers)].For(w)}
}
func (w *formFixture) anonymous() Visitor { return NewVisitor(w, w.s.URL) }

func (w *formFixture) name() string {
	*w.names++
	return fmt.Sprint("n", *w.names)
}

func (w *formFixture) account() string {
	key := w.name()
	w.s.API.For(w).Account(key)
	return key
}

func (w *formFixture) owner() models.UserInput {
	return models.UserInput{Email: w.name() + "@example.com", Role: models.RoleOwner, Accounts: []string{"acme"}}
}

func (w *formFixture) user() models.User {
	user, err := w.s.Store.AddUser(w.Context(), models.Operator("test"), w.owner(), Password)
	Must(w, err)
	return user
}

// invited is user without the cost of a password.
func (w *formFixture) invited() models.User {
	in := w.owner()
	_, err := w.s.Store.InviteUser(w.Context(), models.Operator("test"), in)
	Must(w, err)
	user, err := w.s.Store.UserByEmail(w.Context(), models.Operator("test"), in.Email)
	Must(w, err)
	return user
}

func (w *formFixture) signedIn(user models.User) Visitor {
	link, err := w.s.Store.SignInLink(w.Context(), models.Operator("test"), user)
	Must(w, err)
	v := w.anonymous()
	v.Submit(link.URL).Want(200)
	return v
}

func (w *formFixture) withCode(path string) formPage {
	who := w.signedIn(w.invited())
	return pageFor(who, path, "code", enroll(w.T, w.s, who).recovery[0])
}

func (w *formFixture) webhook(fields ...string) string {
	if !slices.ContainsFunc(fields, func(field string) bool { return strings.HasPrefix(field, `"event_types"`) }) {
		fields = append(fields, `"event_types":["never.sent"]`)
	}
	return "/service-webhooks/" + w.acme.Webhook(w.receiver.URL, fields...).ID
}

func (w *formFixture) failedDelivery() (webhookPage, delivery string) {
	eventType := w.name() + ".fails"
	webhook := w.acme.Webhook(NewReceiver(w).Answer(Status(500)).URL, `"event_types":["`+eventType+`"]`, `"retry_schedule":[]`)
	return "/service-webhooks/" + webhook.ID, w.acme.Await(w.acme.Delivery(w.acme.Publish(eventType, "{}")), "state", "failed").Text("id")
}

// allFailed returns a page with a filter that matches one failed delivery.
func (w *formFixture) allFailed(page string) string {
	_, delivery := w.failedDelivery()
	return page + "?account=acme&q=" + delivery
}

// runningOperation returns the id of one that looks unfinished. A real one would end before its form is sent.
func (w *formFixture) runningOperation(path string) string {
	id := w.s.API.Post(path, `{"action":"resend","filter":{"type":"never.sent"}}`).Want(202).Text("id")
	_, err := w.s.DB.Write.NewRaw("UPDATE operations SET finished_at = 0, total = 1 WHERE uid = ?", id).Exec(w.Context())
	Must(w, err)
	return id
}

func (w *formFixture) resumeAll() { w.s.API.Do("DELETE", "/api/v1/pause", "").Want(204) }

func (w *formFixture) inbox() string {
	tenant, err := w.s.Store.Tenant(w.Context(), models.Operator("test"), "acme")
	Must(w, err)
	inbox, err := tenant.SpareInbox(w.Context())
	Must(w, err)
	w.Cleanup(func() { _ = tenant.DeleteInbox(context.Background(), inbox.UID) }) // the form may have
	return "/inboxes/" + inbox.UID
}

func (w *formFixture) format() string {
	name := w.name()
	w.s.Format(name, `{"title":"Own","body":{"d":"{{data}}"},"headers":{"X-Sig":"{{signature}}"},"signature":{"content":"{{body}}"}}`)
	w.Cleanup(func() { w.s.API.Do("DELETE", "/api/v1/formats/"+name, "") })
	return "/admin/formats/" + name
}

func (w *formFixture) alertToken() (token string) {
	account := w.account()
	w.s.API.In(account).Post("/alert_addresses", `{"email":"`+account+`@example.com"}`).Want(201)
	Eventually(w, "the confirmation", func() bool {
		for _, message := range w.mailbox.Messages() {
			if strings.Contains(message, "alerts of "+account+" Ltd") {
				token = Matching(w, message, `/confirm/\w+`)
			}
		}
		return token != ""
	})
	return strings.TrimPrefix(token, "/confirm/")
}

func (w *formFixture) resetSettings() {
	const defaults = `{"name":null,"accent":null,"support_url":null,"formats":null,"default_format":null,"certificates":null,
		"frame_ancestors":null,"require_second_factor":null,"support_can_resend":null,"own_events_in_wildcard":null}`
	w.s.API.Do("PATCH", "/api/v1/settings", defaults).Want(200)
}
