package handlers_test

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/handlers/svix"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

// Who may use each route on the objects of the account "acme". The keys come first:
//
//	A admin key   P publisher key   B acme's publisher key   K acme's key
//	a admin user  s support user    o acme's owner           p acme's portal visitor
//	r acme's read-only visitor       e acme's embedded visitor
//	T acme's portal token            R acme's read-only portal token
//
// Each visitor is also tried as a second caller, who uses the same cookies outside the visit's path and may do the same.
// "*" is open to all. A stranger's key, owner, portal visitor and token may use none of these routes,
// except those marked "+", which show nothing of any account or only the caller's own.
var access = map[string]string{
	"*": `GET /healthz, GET /readyz, GET /api/openapi.json, /api/, /, GET /static/{file}, GET /login, POST /login, POST /logout,
		GET /forgot, POST /forgot, GET /setup/{token}, POST /setup/{token}, GET /password/{token}, POST /password/{token},
		GET /portal/{token}, POST /portal/{token}, /visit/{key}/, GET /brand/accent.css, GET /brand/logo,
		GET /login/code, POST /login/code, GET /login/sso, GET /login/sso/callback, POST /login/sso/callback, GET /confirm/{token}, POST /confirm/{token}, GET /unsubscribe/{token}, POST /unsubscribe/{token},
		GET /api/v1/health, GET /api/v1/health/ping`,
	"A": `GET /metrics, DELETE ~, POST /api/v1/keys, GET /api/v1/keys, DELETE /api/v1/keys/{id}, PUT /api/v1/event_types/{name},
		GET /api/v1/settings, PATCH /api/v1/settings, GET /api/v1/formats, GET /api/v1/formats/{name},
		PUT /api/v1/formats/{name}, DELETE /api/v1/formats/{name}, POST /api/v1/formats/{name}/preview,
		DELETE @, POST /api/v1/event-type, PUT /api/v1/event-type/{name}, PATCH /api/v1/event-type/{name}, DELETE /api/v1/event-type/{name}`,
	"AP":    `POST /api/v1/app`,
	"APB":   `PUT ~, POST ~/events, POST ~/reports, PUT @, PATCH @, POST @/msg`,
	"APBK+": `GET /api/v1/event_types, GET /api/v1/event_types/{name}`,
	"AK+":   `GET /api/v1/accounts`,
	"AK": `GET ~, POST ~/portal_links, POST ~/keys, GET ~/keys, DELETE ~/keys/{id}, POST ~/webhooks, GET ~/webhooks, GET ~/webhooks/{id},
		PATCH ~/webhooks/{id}, DELETE ~/webhooks/{id}, POST ~/webhooks/{id}/test, POST ~/webhooks/{id}/rotate_secret,
		POST ~/webhooks/{id}/recover, GET ~/webhooks/{id}/recover, GET ~/events, GET ~/events/{id}, GET ~/deliveries,
		GET ~/deliveries/{id}, POST ~/deliveries/{id}/resend, GET ~/certificates, GET ~/certificates/{cert_id},
		GET ~/certificates/{cert_id}/chain.pem, GET ^, POST ^, GET ^/{id}, PUT ^/{id}, DELETE ^/{id},
		DELETE ~/events/{id}/data, POST ~/webhooks/preview, POST ~/webhooks/{id}/preview, GET ~/alert_addresses, POST ~/alert_addresses, DELETE ~/alert_addresses/{id},
		POST /api/v1/auth/app-portal-access/{app}, POST /api/v1/auth/dashboard-access/{app}`,
	"K+": `GET /v1/webhooks, POST /v1/webhooks`,
	"K":  `DELETE /v1/webhooks/{id}, POST /v1/webhooks/{id}/test, POST /v1/webhooks/{id}/enable, GET /v1/webhooks/{id}/deliveries`,
	"": `/v1/, /apiv1/users/{user_id}/, /api/v1/app, /api/v1/app/, /api/v1/event-type, /api/v1/event-type/, /api/v1/auth, /api/v1/auth/,
		/api/v1/health, /api/v1/health/, /api/v1/background-task, /api/v1/background-task/, /api/v1/connector, /api/v1/connector/,
		/api/v1/environment, /api/v1/environment/, /api/v1/operational-webhook, /api/v1/operational-webhook/,
		/api/v1/stats, /api/v1/stats/, /api/v1/stream, /api/v1/stream/, /ingest/api, /ingest/api/`,

	"APBKTR+": `GET /api/v1/event-type, GET /api/v1/event-type/{name}`,
	"AKTR+":   `GET /api/v1/app`,
	"AKTR": `GET @, GET @/endpoint, GET %, GET %/headers, GET %/stats, GET %/msg, GET @/msg, GET &, GET &/endpoint, GET &/attempt/{attempt},
		GET @/attempt/endpoint/{endpoint}, GET @/attempt/msg/{msg}, GET &/attempt, GET &/endpoint/{endpoint}/attempt`,
	"AKT": `POST @/endpoint, PUT %, PATCH %, DELETE %, PUT %/headers, PATCH %/headers, GET %/secret, POST %/secret/rotate, POST %/recover,
		POST %/send-example, DELETE &/content, DELETE &/attempt/{attempt}/content, POST &/endpoint/{endpoint}/resend`,
	"TR+": `POST /api/v1/auth/logout`,

	"asopre+": `GET /{$}, GET /profile, GET /event-types, GET /event-types/{name}, GET /accounts`,
	"aso+": `POST /profile, POST /profile/sessions/end, GET /profile/second-factor, POST /profile/second-factor,
		GET /profile/second-factor/codes, POST /profile/second-factor/codes, GET /profile/second-factor/remove, POST /profile/second-factor/remove`,
	"asopre": `GET /overview, GET /service-webhooks, GET /service-webhooks/{id}, GET /service-webhooks/{id}/settings,
		GET /service-webhooks/{id}/verify, GET /deliveries, GET /deliveries.csv, GET /deliveries/{id}, GET /deliveries/{id}/attempts/{number}/body,
		GET /events, GET /events/{id}, GET /certificates, GET /certificates/{cert}, GET /inboxes, GET /inboxes/{id}, GET /audit, GET /search,
		GET /alerts`,
	"aope": `GET /service-webhooks/new, POST /service-webhooks, GET /service-webhooks/{id}/edit, POST /service-webhooks/{id},
		POST /service-webhooks/{id}/test, POST /service-webhooks/{id}/disable, POST /service-webhooks/{id}/enable,
		POST /service-webhooks/{id}/recover, GET /service-webhooks/{id}/rotate, POST /service-webhooks/{id}/rotate, POST /service-webhooks/{id}/secret,
		GET /service-webhooks/{id}/delete, POST /service-webhooks/{id}/delete, POST /samples, POST /deliveries/resend,
		POST /deliveries/{id}/resend, POST /inboxes/{id}, GET /inboxes/{id}/delete, POST /inboxes/{id}/delete, GET /keys, POST /keys,
		GET /keys/{key}/revoke, POST /keys/{key}/revoke, POST /alerts, POST /alerts/{id}/delete,
		GET /events/{id}/erase, POST /events/{id}/erase`,
	"as": `GET /failing`,
	"a": `POST /event-types, POST /accounts, GET /accounts/edit, POST /accounts/edit, GET /accounts/delete, POST /accounts/delete,
		POST /accounts/portal-link, GET /admin/users, POST /admin/users, GET /admin/users/{user}, POST /admin/users/{user},
		GET /admin/users/{user}/delete, POST /admin/users/{user}/delete, POST /admin/users/{user}/link, GET /admin/keys, POST /admin/keys,
		GET /admin/keys/{key}/revoke, POST /admin/keys/{key}/revoke, GET /admin/queue, GET /admin/audit,
		GET /admin/settings, POST /admin/settings, GET /admin/formats, GET /admin/formats/new, POST /admin/formats/new,
		GET /admin/formats/{name}/edit, POST /admin/formats/{name}/edit, GET /admin/formats/{name}/delete, POST /admin/formats/{name}/delete,
		GET /admin/users/keys, POST /admin/users/keys,
		GET /admin/users/{user}/second-factor, POST /admin/users/{user}/second-factor, POST /admin/second-factor`,
}

const (
	plantedSecret = "whsec_cGxhbnRlZC1zZWNyZXQtdGhhdC1tdXN0LW5vdC1zaG93"
	plantedHeader = "planted-header-value"
	acmeOnly      = "acme-only"
	frameOrigin   = "https://app.example.com"
)

var outsideVisit = map[rune]rune{'p': 'x', 'r': 'y', 'e': 'z', '4': '9'}

type accessFixture struct {
	*testing.T
	s        *Server
	acme     API
	receiver *Receiver
	callers  map[rune]API
	secrets  []string // the first is plantedSecret
	// objects maps the word before a placeholder to an id of acme's.
	objects map[string]string
	// rules is access by route.
	rules map[string]string
}

func newAccessFixture(t *testing.T) *accessFixture {
	s := Start(t, NewMailbox(t, 0).Use)
	s.API.Do("PATCH", "/api/v1/settings", `{"frame_ancestors":["`+frameOrigin+`"]}`).Want(200)
	w := &accessFixture{T: t, s: s, acme: s.API.Account("acme"), receiver: NewReceiver(t), secrets: []string{plantedSecret, plantedHeader, AdminKey}}
	other := s.API.Account("other")
	withKey := func(r Response) API {
		key := r.Want(201).Text("key")
		w.secrets = append(w.secrets, key)
		return s.API.As(key).With("X-Internal-Key", key)
	}
	portal := func(account API, options string) API {
		return NewVisitor(t, s.URL).Enter(account.Post("/portal_links", options).Text("url")).API
	}
	w.callers = map[rune]API{
		'A': s.API.With("X-Internal-Key", AdminKey), 'P': withKey(s.API.Post("/api/v1/keys", `{"name":"p"}`)),
		'B': withKey(w.acme.Post("/keys", `{"name":"b","role":"publisher"}`)), 'K': withKey(w.acme.Post("/keys", `{"name":"k"}`)),
		'a': s.User("admin@example.com", models.RoleAdmin).API, 's': s.User("support@example.com", models.RoleSupport).API,
		'o': s.User("owner@example.com", models.RoleOwner, "acme").API, 'p': portal(w.acme, ""),
		'r': portal(w.acme, `{"read_only":true}`), 'e': portal(w.acme, `{"embed":true}`),
		// Strangers, and those with no valid credential.
		'1': withKey(other.Post("/keys", `{"name":"k"}`)), '2': withKey(other.Post("/keys", `{"name":"b","role":"publisher"}`)),
		'3': s.User("stranger@example.com", models.RoleOwner, "other").API, '4': portal(other, ""),
		'5': s.API.As(""), '6': s.API.As("wrong").With("X-Internal-Key", "wrong"),
	}
	revoked := w.acme.Post("/keys", `{"name":"old"}`)
	w.callers['7'] = withKey(revoked)
	w.callers['8'] = portal(w.acme.As(revoked.Text("key")), "")
	w.callers['!'] = w.token(s.API.As(revoked.Text("key")), "acme", "")
	w.grantTokens()
	w.acme.Do("DELETE", "/keys/"+revoked.Text("id"), "").Want(204)
	for visitor, outsider := range outsideVisit {
		outside := w.callers[visitor]
		outside.Base = s.URL
		w.callers[outsider] = outside
	}
	w.objects = map[string]string{"static": "icon.svg", "event_types": "certificate.issued", "event-types": "certificate.issued", "attempts": "1", "accounts": "acme", "users": "1", "certificates": "7",
		"event-type": "test.event"}
	w.acme.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","cert_id":7,"certificate_pem":%q}`, certtest.Root().Valid(acmeOnly+".example").PEM)).Want(202)
	return w
}

func (w *accessFixture) token(maker API, account, options string) API {
	token := maker.Post("/api/v1/auth/app-portal-access/"+account, options).Want(200).Text("token")
	w.secrets = append(w.secrets, token)
	return w.s.API.As(token).With("X-Internal-Key", token)
}

func (w *accessFixture) grantTokens() {
	w.callers['T'] = w.token(w.s.API, "acme", "")
	w.callers['R'] = w.token(w.s.API, "acme", `{"readOnly":true}`)
	w.callers['0'] = w.token(w.s.API, "other", "")
}

// isSvixRoute reports whether a route belongs to Svix's API.
func isSvixRoute(route string) bool {
	_, path, _ := strings.Cut(route, "/")
	return svix.Serves("/" + path)
}

// recreateObjects makes new objects, because the route before may have deleted the old ones.
func (w *accessFixture) recreateObjects(route string) {
	for _, id := range w.acme.Get("/webhooks").JSON("data.#.id").Array() {
		w.acme.Do("DELETE", "/webhooks/"+id.Str, "").Want(204)
	}
	format := "brandssl"
	switch {
	case strings.Contains(route, "/apiv1/"):
		format = "bbserver"
	case strings.Contains(route, " /v1/"):
		format = "bizbasics"
	case isSvixRoute(route) || strings.HasSuffix(route, "/secret"):
		format = "svix"
		w.s.API.Do("PUT", "/api/v1/event_types/test.event", `{"hidden":false}`).Want(200)
	}
	ctx, admin := context.Background(), models.Operator("test")
	tenant, err := w.s.Store.Tenant(ctx, admin, "acme")
	Must(w, err)
	url := w.receiver.URL + "/" + acmeOnly
	if strings.Contains(route, "/inboxes") {
		if last := w.objects["inboxes"]; last != "" {
			_ = tenant.DeleteInbox(ctx, last) // the route may have
		}
		inbox, err := tenant.SpareInbox(ctx)
		Must(w, err)
		url, w.objects["inboxes"] = inbox.URL(), inbox.UID
	}
	webhook := w.acme.Webhook(url, `"format":"`+format+`"`, `"secret":"`+plantedSecret+`"`, `"headers":{"Authorization":"`+plantedHeader+`"}`)
	w.objects["webhooks"], w.objects["service-webhooks"], w.objects["service_webhooks"] = webhook.ID, webhook.ID, webhook.ID
	w.objects["events"] = w.acme.Publish("test.event", `{"note":"`+acmeOnly+`"}`)
	w.objects["deliveries"] = w.acme.Await(w.acme.Delivery(w.objects["events"]), "attempts.#", "1").Text("id")
	w.objects["endpoint"], w.objects["msg"] = webhook.ID, w.objects["events"]
	w.objects["attempt"] = strings.Replace(w.objects["deliveries"], "dlv_", "atmpt_", 1) + "_1"
	w.acme.Post(webhook.Path+"/recover", "").Want(202)
	if strings.Contains(route, "/v1/keys/") || strings.Contains(route, "/admin/keys/") {
		w.objects["keys"] = w.s.API.Post("/api/v1/keys", `{"name":"spare"}`).Text("id")
	} else if strings.Contains(route, "/keys/") {
		w.objects["keys"] = w.acme.Post("/keys", `{"name":"spare"}`).Text("id")
	}
	if strings.Contains(route, "/formats") {
		w.s.Format("own", "{}")
		w.objects["formats"] = "own"
	}
	if strings.Contains(route, "/alert") {
		w.recreateAlertAddress()
	}
	if w.objects["users"] = "1"; strings.Contains(route, "/admin/users/") {
		email := w.objects["events"] + "@example.com"
		_, err := w.s.Store.InviteUser(ctx, admin, models.UserInput{Email: email, Role: models.RoleSupport})
		Must(w, err)
		users, err := w.s.Store.Users(ctx, admin, email, models.PageRequest{})
		Must(w, err)
		w.objects["users"] = users.Items[0].UID
	}
}

// recreateAlertAddress keeps one address for as long as it lasts, since each new one uses up a confirmation.
func (w *accessFixture) recreateAlertAddress() {
	id := w.acme.Get("/alert_addresses").Text("data.0.id")
	if id == "" {
		id = w.acme.Post("/alert_addresses", `{"email":"`+acmeOnly+w.objects["events"]+`@example.com"}`).Want(201).Text("id")
	}
	w.objects["alerts"] = id
	w.objects["alert_addresses"] = id
}

var placeholder = regexp.MustCompile(`([\w-]+)/\{\w+\}`)

func (w *accessFixture) call(caller rune, route, account string) Response {
	method, path, ok := strings.Cut(strings.TrimSuffix(route, "{$}"), " ")
	if !ok {
		method, path = "GET", route+"nowhere"
	}
	path = placeholder.ReplaceAllStringFunc(path, func(part string) string {
		word, _, _ := strings.Cut(part, "/")
		if id, ok := w.objects[word]; slices.Contains([]string{"accounts", "app", "app-portal-access", "dashboard-access"}, word) {
			return word + "/" + account
		} else if ok {
			return word + "/" + id
		}
		return word + "/unknown"
	})
	body := ""
	if route == "POST /samples" || route == "POST /deliveries/resend" {
		body = Form("webhook", w.objects["webhooks"], "delivery", w.objects["deliveries"])
	}
	if route == "PUT /api/v1/app/{app}" || route == "POST /api/v1/app" {
		body = `{"name":"` + account + ` Ltd"}`
	}
	if !isSvixRoute(route) { // that API rejects parameters that it does not know
		path += "?q=acme&account=" + account
	}
	r := w.callers[caller].For(w).Do(method, path, body)
	if framed := strings.Contains(r.Header.Get("Content-Security-Policy"), frameOrigin); framed {
		forStaff := w.rules[route] == "a" || w.rules[route] == "as"
		if caller != 'e' && caller != outsideVisit['e'] || forStaff {
			w.Errorf("%s: caller %c can be framed", route, caller)
		}
	}
	return r
}

// namesAnObject is false for the PUT of an endpoint, which would create one under that name.
func namesAnObject(route string) bool {
	ofEndpoint := strings.Contains(route, "{endpoint}") && route != "PUT /api/v1/app/{app}/endpoint/{endpoint}"
	return ofEndpoint || strings.Contains(route, "{id}") || strings.Contains(route, "{msg}")
}

func denied(r Response) bool {
	return slices.Contains([]int{401, 403, 404}, r.Status) || strings.HasPrefix(r.Header.Get("Location"), "/login")
}

func (w *accessFixture) check(route, who string) {
	for visitor, outsider := range outsideVisit {
		who = strings.Replace(who, string(visitor), string(visitor)+string(outsider), 1)
	}
	changes := !strings.HasPrefix(route, "GET ") && strings.Contains(route, " ")
	w.recreateObjects(route)
	audited := w.s.Count("SELECT count(*) FROM audit_entries WHERE coalesce(account_id, 1) = 1")
	for caller := range w.callers {
		if strings.ContainsRune(who, caller) {
			continue
		}
		stranger := strings.ContainsRune("123490", caller)
		r := w.call(caller, route, "acme").Lacks(acmeOnly).Lacks(w.secrets...)
		if stranger {
			r.Lacks("acme Ltd")
		}
		if !denied(r) && (!stranger || !strings.Contains(who, "+")) {
			w.Errorf("%s: caller %c got %d", route, caller, r.Status)
		}
		// Naming their own account must not get a stranger to acme's object either.
		if r = w.call(caller, route, "other").Lacks(acmeOnly); stranger && namesAnObject(route) && !denied(r) {
			w.Errorf("%s: caller %c got %d through their own account", route, caller, r.Status)
		}
	}
	if w.s.Count("SELECT count(*) FROM audit_entries WHERE coalesce(account_id, 1) = 1") != audited {
		w.Errorf("%s: a caller who was refused changed something", route)
	}
	for i, caller := range strings.TrimSuffix(who, "+") {
		if changes && i > 0 {
			w.recreateObjects(route)
		}
		hidden := w.secrets
		if strings.HasSuffix(route, "{endpoint}/secret") {
			hidden = hidden[1:]
		}
		if r := w.call(caller, route, "acme").Lacks(hidden...); denied(r) || r.Status >= 500 {
			w.Errorf("%s: caller %c got %d: %.200s", route, caller, r.Status, r.Body)
		}
		if route == "POST /service-webhooks/{id}/secret" { // the next page has it
			w.call(caller, "GET /overview", "acme").Want(200, plantedSecret)
		}
	}
	if route == "POST /api/v1/auth/logout" {
		w.grantTokens()
	}
}

func TestEveryRouteWithEveryCaller(t *testing.T) {
	t.Parallel()
	w := newAccessFixture(t)
	expand := strings.NewReplacer("~", "/api/v1/accounts/{account}", "^", "/apiv1/users/{user_id}/service_webhooks",
		"@", "/api/v1/app/{app}", "%", "/api/v1/app/{app}/endpoint/{endpoint}", "&", "/api/v1/app/{app}/msg/{msg}")
	rules := map[string]string{}
	w.rules = rules
	for who, routes := range access {
		for route := range strings.SplitSeq(expand.Replace(routes), ",") {
			rules[strings.TrimSpace(route)] = who
		}
	}
	last := []string{expand.Replace("DELETE ~"), expand.Replace("DELETE @")}
	for _, route := range w.s.Handler.Routes() {
		switch who, listed := rules[route]; {
		case !listed:
			t.Errorf("add %q to the table of who may use what", route)
		case who == "*":
			if r := w.call('5', route, "acme").Lacks(acmeOnly); r.Status >= 500 {
				t.Errorf("%s: %d", route, r.Status)
			}
		case !slices.Contains(last, route):
			w.check(route, who)
		}
	}
	w.check(last[0], rules[last[0]])
	newAccessFixture(t).check(last[1], rules[last[1]])
	if len(rules) != len(w.s.Handler.Routes()) {
		t.Errorf("the table has %d routes, and the server %d", len(rules), len(w.s.Handler.Routes()))
	}
	Lacks(t, w.s.Log.String(), w.secrets...)
}
