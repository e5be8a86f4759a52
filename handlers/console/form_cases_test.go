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
	prepare func(w *formWorld) formPage
	// edits changes every control of a form that edits something stored: see TestRuleStaleEditsUndoNothing.
	edits []formEdit
	// harmless means that doing it twice is the same as once, and needs no stored answer.
	harmless bool
	// defaults means that the form's text is a suggestion, and no stored value.
	defaults bool
}

// formPage is who opens which page, and what they type there.
type formPage struct {
	who   Visitor
	path  string
	typed []string
	// server is set if it is not the world's.
	server *Server
}

func at(who Visitor, path string, typed ...string) formPage {
	return formPage{who: who, path: path, typed: typed}
}

// formCases has every route of the console that takes a POST.
var formCases = map[string]formCase{
	"POST /login": {prepare: func(w *formWorld) formPage {
		return at(w.stranger(), "/login", "email", w.user().Email, "password", Password)
	}},
	"POST /login/code": {prepare: func(w *formWorld) formPage {
		user := w.user()
		codes := enrol(w.T, w.s, w.signedIn(user)).recovery
		return at(w.signedIn(user), "/login/code", "code", codes[0])
	}},
	"POST /logout": {harmless: true, prepare: func(w *formWorld) formPage { return at(w.signedIn(w.user()), "/profile") }},
	"POST /forgot": {prepare: func(w *formWorld) formPage { return at(w.stranger(), "/forgot", "email", w.invited().Email) }},
	"POST /setup/{token}": {defaults: true, prepare: func(w *formWorld) formPage {
		empty := Start(w.T)
		link, _, err := empty.Store.SetupLink(w.Context())
		Must(w, err)
		return formPage{NewVisitor(w, empty.URL), link.URL, []string{"email", "first@example.com", "password", Password}, empty}
	}},
	"POST /password/{token}": {prepare: func(w *formWorld) formPage {
		link, err := w.s.Store.PasswordLink(w.Context(), models.Operator("test"), w.invited().Email)
		Must(w, err)
		return at(w.stranger(), link.URL, "password", Password)
	}},
	"POST /portal/{token}": {prepare: func(w *formWorld) formPage {
		return at(w.stranger(), w.acme.Post("/portal_links", "").Text("url"))
	}},
	"POST /confirm/{token}":     {prepare: func(w *formWorld) formPage { return at(w.stranger(), "/confirm/"+w.alertToken()) }},
	"POST /unsubscribe/{token}": {prepare: func(w *formWorld) formPage { return at(w.stranger(), "/unsubscribe/"+w.alertToken()) }},

	"POST /profile": {prepare: func(w *formWorld) formPage {
		return at(w.signedIn(w.user()), "/profile", "current", Password, "password", "another good one")
	}},
	"POST /profile/sessions/end": {prepare: func(w *formWorld) formPage {
		user := w.invited()
		w.signedIn(user)
		return at(w.signedIn(user), "/profile")
	}},
	"POST /profile/second-factor": {prepare: func(w *formWorld) formPage {
		who := w.signedIn(w.invited())
		app := phone{t: w.T, s: w.s, secret: who.Open("/profile/second-factor").Find(`name="secret" value="(\w+)"`)}
		return at(who, "/profile/second-factor", "code", app.next())
	}},
	"POST /profile/second-factor/codes":  {prepare: func(w *formWorld) formPage { return w.withCode("/profile/second-factor/codes") }},
	"POST /profile/second-factor/remove": {prepare: func(w *formWorld) formPage { return w.withCode("/profile/second-factor/remove") }},

	"POST /service-webhooks": {prepare: func(w *formWorld) formPage {
		return at(w.manager(), "/service-webhooks/new?account=acme", "url", w.receiver.URL)
	}},
	"POST /service-webhooks/{id}": {edits: webhookEdits, prepare: func(w *formWorld) formPage {
		stored := []string{`"metadata":{"a":"<b>"}`, `"filter":{"data":{"n":1}}`, `"event_types":["zz.own","certificate.issued"]`, `"headers":{"X-Kept":"k"}`}
		return at(w.manager(), w.webhook(stored...)+"/edit", "description", "Changed")
	}},
	"POST /service-webhooks/{id}/test":    {prepare: func(w *formWorld) formPage { return at(w.manager(), w.webhook()) }},
	"POST /service-webhooks/{id}/disable": {prepare: func(w *formWorld) formPage { return at(w.manager(), w.webhook()) }},
	"POST /service-webhooks/{id}/enable": {prepare: func(w *formWorld) formPage {
		return at(w.manager(), w.webhook(`"enabled":false`), "recover", "yes")
	}},
	"POST /service-webhooks/{id}/recover": {prepare: func(w *formWorld) formPage {
		webhook, _ := w.failedDelivery()
		return at(w.manager(), webhook)
	}},
	"POST /service-webhooks/{id}/secret": {prepare: func(w *formWorld) formPage { return at(w.manager(), w.webhook(`"format":"svix"`)+"/settings") }},
	"POST /service-webhooks/{id}/rotate": {prepare: func(w *formWorld) formPage { return at(w.manager(), w.webhook()+"/rotate") }},
	"POST /service-webhooks/{id}/delete": {prepare: func(w *formWorld) formPage { return at(w.manager(), w.webhook()+"/delete") }},
	"POST /samples": {prepare: func(w *formWorld) formPage {
		return at(w.manager(), "/event-types/certificate.issued?account=acme", "webhook", strings.TrimPrefix(w.webhook(), "/service-webhooks/"))
	}},
	"POST /deliveries/resend": {prepare: func(w *formWorld) formPage {
		_, delivery := w.failedDelivery()
		return at(w.manager(), "/deliveries?account=acme", "delivery", delivery)
	}},
	"POST /deliveries/{id}/resend": {prepare: func(w *formWorld) formPage {
		_, delivery := w.failedDelivery()
		return at(w.manager(), "/deliveries/"+delivery)
	}},
	"POST /events/{id}/erase": {prepare: func(w *formWorld) formPage {
		return at(w.manager(), "/events/"+w.acme.Publish("nobody.takes", "{}")+"/erase")
	}},
	"POST /inboxes/{id}": {edits: []formEdit{either("status", "404", "500")}, prepare: func(w *formWorld) formPage {
		return at(w.manager(), w.inbox(), "status", "503")
	}},
	"POST /inboxes/{id}/delete": {prepare: func(w *formWorld) formPage { return at(w.manager(), w.inbox()+"/delete") }},
	"POST /alerts": {prepare: func(w *formWorld) formPage {
		return at(w.admin, "/alerts?account="+w.account(), "email", w.name()+"@example.com")
	}},
	"POST /alerts/{id}/delete": {prepare: func(w *formWorld) formPage {
		account := w.account()
		w.s.API.In(account).Post("/alert_addresses", `{"email":"`+account+`@example.com"}`).Want(201)
		return at(w.admin, "/alerts?account="+account)
	}},
	"POST /keys": {prepare: func(w *formWorld) formPage { return at(w.manager(), "/keys?account=acme", "name", "New") }},
	"POST /keys/{key}/revoke": {prepare: func(w *formWorld) formPage {
		return at(w.manager(), "/keys/"+w.acme.Post("/keys", `{"name":"Old"}`).Text("id")+"/revoke?account=acme")
	}},

	"POST /event-types": {edits: typeEdits, prepare: func(w *formWorld) formPage {
		name := w.name() + ".made"
		w.s.API.Do("PUT", "/api/v1/event_types/"+name, `{"description":"Two\nlines","example":{"a":[1,2]}}`).Want(200)
		return at(w.admin, "/event-types/"+name, "description", "Changed")
	}},
	"POST /accounts": {prepare: func(w *formWorld) formPage { return at(w.admin, "/accounts", "key", w.name()) }},
	"POST /accounts/edit": {edits: accountEdits, prepare: func(w *formWorld) formPage {
		return at(w.admin, "/accounts/edit?account="+w.account(), "name", "Changed")
	}},
	"POST /accounts/delete": {prepare: func(w *formWorld) formPage {
		key := w.account()
		return at(w.admin, "/accounts/delete?account="+key, "confirm", key)
	}},
	"POST /accounts/portal-link": {prepare: func(w *formWorld) formPage { return at(w.admin, "/accounts/edit?account=acme") }},
	"POST /admin/users": {prepare: func(w *formWorld) formPage {
		return at(w.admin, "/admin/users", "email", w.name()+"@example.com", "role", "support")
	}},
	"POST /admin/users/keys": {prepare: func(w *formWorld) formPage {
		user := w.invited()
		key := w.signedIn(user).Submit("/keys", "name", "Theirs").Find(`/keys/(key_\w+)/revoke`)
		return at(w.admin, "/admin/users/keys?email="+user.Email, "revoke", key)
	}},
	"POST /admin/users/{user}": {edits: userEdits, prepare: func(w *formWorld) formPage {
		return at(w.admin, "/admin/users/"+w.invited().UID, "role", "support")
	}},
	"POST /admin/users/{user}/delete": {prepare: func(w *formWorld) formPage { return at(w.admin, "/admin/users/"+w.invited().UID+"/delete") }},
	"POST /admin/users/{user}/link":   {prepare: func(w *formWorld) formPage { return at(w.admin, "/admin/users/"+w.invited().UID) }},
	"POST /admin/users/{user}/second-factor": {prepare: func(w *formWorld) formPage {
		user := w.invited()
		enrol(w.T, w.s, w.signedIn(user))
		return at(w.admin, "/admin/users/"+user.UID+"/second-factor")
	}},
	"POST /admin/second-factor": {prepare: func(w *formWorld) formPage {
		w.resetSettings()
		w.Cleanup(w.resetSettings)
		return at(w.admin, "/admin/users")
	}},
	"POST /admin/keys": {prepare: func(w *formWorld) formPage { return at(w.admin, "/admin/keys", "name", "New") }},
	"POST /admin/keys/{key}/revoke": {prepare: func(w *formWorld) formPage {
		return at(w.admin, "/admin/keys/"+w.s.API.Post("/api/v1/keys", `{"name":"Old"}`).Text("id")+"/revoke")
	}},
	"POST /admin/settings": {edits: settingsEdits, prepare: func(w *formWorld) formPage {
		w.resetSettings()
		w.Cleanup(w.resetSettings)
		return at(w.admin, "/admin/settings", "name", "Changed")
	}},
	"POST /admin/formats/new": {prepare: func(w *formWorld) formPage { return at(w.admin, "/admin/formats/new", "name", w.name()) }},
	"POST /admin/formats/{name}/edit": {edits: formatEdits, prepare: func(w *formWorld) formPage {
		return at(w.admin, w.format()+"/edit", "title", "Changed")
	}},
	"POST /admin/formats/{name}/delete": {prepare: func(w *formWorld) formPage { return at(w.admin, w.format()+"/delete") }},
}

// formWorld is an installation with the account acme. On PostgreSQL it has two nodes.
type formWorld struct {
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

func newFormWorld(t *testing.T) *formWorld {
	w := &formWorld{T: t, mailbox: NewMailbox(t, 0), receiver: NewReceiver(t), names: new(int)}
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
	w.managers = []Visitor{w.admin, w.stranger().Enter(w.acme.Post("/portal_links", "").Text("url"))}
	return w
}

// routes lists the console's routes that take a POST, and fails for one that formCases lacks.
func (w *formWorld) routes() (routes []string) {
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

// in returns the world for a subtest.
func (w formWorld) in(t *testing.T, pick int) *formWorld {
	w.T, w.pick = t, pick
	w.acme = w.acme.For(t)
	w.admin.API = w.admin.For(t)
	return &w
}

func (w *formWorld) manager() Visitor  { return Visitor{API: w.managers[w.pick%len(w.managers)].For(w)} }
func (w *formWorld) stranger() Visitor { return NewVisitor(w, w.s.URL) }

func (w *formWorld) name() string {
	*w.names++
	return fmt.Sprint("n", *w.names)
}

func (w *formWorld) account() string {
	key := w.name()
	w.s.API.For(w).Account(key)
	return key
}

func (w *formWorld) owner() models.UserInput {
	return models.UserInput{Email: w.name() + "@example.com", Role: models.RoleOwner, Accounts: []string{"acme"}}
}

func (w *formWorld) user() models.User {
	user, err := w.s.Store.AddUser(w.Context(), models.Operator("test"), w.owner(), Password)
	Must(w, err)
	return user
}

// invited is user without the cost of a password.
func (w *formWorld) invited() models.User {
	in := w.owner()
	_, err := w.s.Store.InviteUser(w.Context(), models.Operator("test"), in)
	Must(w, err)
	user, err := w.s.Store.UserByEmail(w.Context(), models.Operator("test"), in.Email)
	Must(w, err)
	return user
}

func (w *formWorld) signedIn(user models.User) Visitor {
	link, err := w.s.Store.SignInLink(w.Context(), models.Operator("test"), user)
	Must(w, err)
	v := w.stranger()
	v.Submit(link.URL).Want(200)
	return v
}

func (w *formWorld) withCode(path string) formPage {
	who := w.signedIn(w.invited())
	return at(who, path, "code", enrol(w.T, w.s, who).recovery[0])
}

func (w *formWorld) webhook(fields ...string) string {
	if !slices.ContainsFunc(fields, func(field string) bool { return strings.HasPrefix(field, `"event_types"`) }) {
		fields = append(fields, `"event_types":["never.sent"]`)
	}
	return "/service-webhooks/" + w.acme.Webhook(w.receiver.URL, fields...).ID
}

func (w *formWorld) failedDelivery() (webhookPage, delivery string) {
	eventType := w.name() + ".fails"
	webhook := w.acme.Webhook(NewReceiver(w).Answer(Status(500)).URL, `"event_types":["`+eventType+`"]`, `"retry_schedule":[]`)
	return "/service-webhooks/" + webhook.ID, w.acme.Await(w.acme.Delivery(w.acme.Publish(eventType, "{}")), "state", "failed").Text("id")
}

func (w *formWorld) inbox() string {
	tenant, err := w.s.Store.Tenant(w.Context(), models.Operator("test"), "acme")
	Must(w, err)
	inbox, err := tenant.SpareInbox(w.Context())
	Must(w, err)
	w.Cleanup(func() { _ = tenant.DeleteInbox(context.Background(), inbox.UID) }) // the form may have
	return "/inboxes/" + inbox.UID
}

func (w *formWorld) format() string {
	name := w.name()
	w.s.Format(name, `{"title":"Own","body":{"d":"{{data}}"},"headers":{"X-Sig":"{{signature}}"},"signature":{"content":"{{body}}"}}`)
	w.Cleanup(func() { w.s.API.Do("DELETE", "/api/v1/formats/"+name, "") })
	return "/admin/formats/" + name
}

func (w *formWorld) alertToken() (token string) {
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

func (w *formWorld) resetSettings() {
	const defaults = `{"name":null,"accent":null,"support_url":null,"formats":null,"default_format":null,"certificates":null,
		"frame_ancestors":null,"require_second_factor":null}`
	w.s.API.Do("PATCH", "/api/v1/settings", defaults).Want(200)
}
