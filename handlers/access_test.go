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

// The callers. Visitors and tokens are those of the portal.
const (
	adminKey         = "admin key"
	publisherKey     = "publisher key"
	acmePublisherKey = "acme publisher key"
	acmeKey          = "acme key"
	acmeReaderKey    = "acme reader key"
	metricsKey       = "metrics key"
	adminUser        = "admin user"
	supportUser      = "support user"
	acmeOwner        = "acme owner"
	acmeVisitor      = "acme visitor"
	readOnlyVisitor  = "read only visitor"
	embeddedVisitor  = "embedded visitor"
	acmeToken        = "acme token"
	readOnlyToken    = "read only token"

	// Strangers belong to the account "other".
	strangerKey          = "stranger key"
	strangerPublisherKey = "stranger publisher key"
	strangerReaderKey    = "stranger reader key"
	strangerOwner        = "stranger owner"
	strangerVisitor      = "stranger visitor"
	strangerToken        = "stranger token"

	// These have no valid credential.
	noCredential   = "no credential"
	wrongKey       = "wrong key"
	revokedKey     = "revoked key"
	revokedVisitor = "revoked visitor"
	revokedToken   = "revoked token"
)

type callers []string

var (
	publishers     = callers{adminKey, publisherKey, acmePublisherKey}
	apiKeys        = callers{adminKey, publisherKey, acmePublisherKey, acmeKey, acmeReaderKey}
	managingKeys   = callers{adminKey, acmeKey}
	readingKeys    = callers{adminKey, acmeKey, acmeReaderKey}
	keysAndTokens  = callers{adminKey, publisherKey, acmePublisherKey, acmeKey, acmeReaderKey, acmeToken, readOnlyToken}
	svixReaders    = callers{adminKey, acmeKey, acmeReaderKey, acmeToken, readOnlyToken}
	svixWriters    = callers{adminKey, acmeKey, acmeToken}
	consoleReaders = callers{adminUser, supportUser, acmeOwner, acmeVisitor, readOnlyVisitor, embeddedVisitor}
	consoleWriters = callers{adminUser, acmeOwner, acmeVisitor, embeddedVisitor}
	consoleUsers   = callers{adminUser, supportUser, acmeOwner}
	staffUsers     = callers{adminUser, supportUser}
	strangers      = callers{strangerKey, strangerPublisherKey, strangerReaderKey, strangerOwner, strangerVisitor, strangerVisitor + outsideVisit, strangerToken}
	portalVisitors = callers{acmeVisitor, readOnlyVisitor, embeddedVisitor, strangerVisitor}
)

// outsideVisit ends the name of a second caller for each visitor, who uses the same cookies outside the visit's path
// and may do the same.
const outsideVisit = " outside the visit"

var pathPrefixes = strings.NewReplacer(
	"$account", "/api/v1/accounts/{account}",
	"$bbserver", "/apiv1/users/{user_id}/service_webhooks",
	"$app", "/api/v1/app/{app}",
	"$endpoint", "/api/v1/app/{app}/endpoint/{endpoint}",
	"$msg", "/api/v1/app/{app}/msg/{msg}",
)

// accessRule says who may use some routes on the objects of the account "acme". All other callers must be denied.
type accessRule struct {
	who callers
	// public routes are open to all.
	public bool
	// strangersToo is for routes that show nothing of any account, or only the caller's own.
	strangersToo bool
	// routes are separated by commas, and may use pathPrefixes.
	routes string
}

var access = []accessRule{
	{public: true, routes: `
		GET /healthz, GET /readyz, GET /api/openapi.json, /api/, /, GET /static/{file}, GET /login, POST /login, POST /logout,
		GET /forgot, POST /forgot, GET /setup/{token}, POST /setup/{token}, GET /password/{token}, POST /password/{token},
		GET /portal/{token}, POST /portal/{token}, /visit/{key}/, GET /brand/accent.css, GET /brand/logo, GET /login/code,
		POST /login/code, GET /login/sso, GET /login/sso/callback, POST /login/sso/callback, GET /confirm/{token},
		POST /confirm/{token}, GET /unsubscribe/{token}, POST /unsubscribe/{token}, GET /api/v1/health, GET /api/v1/health/ping`},
	{who: callers{adminKey, metricsKey}, routes: `GET /metrics`},
	{who: callers{adminKey}, routes: `
		DELETE $account, POST /api/v1/keys, GET /api/v1/keys, DELETE /api/v1/keys/{id}, PUT /api/v1/event_types/{name},
		GET /api/v1/settings, PATCH /api/v1/settings, GET /api/v1/formats, GET /api/v1/formats/{name}, PUT /api/v1/formats/{name},
		DELETE /api/v1/formats/{name}, POST /api/v1/formats/{name}/preview, DELETE $app, POST /api/v1/event-type,
		PUT /api/v1/event-type/{name}, PATCH /api/v1/event-type/{name}, DELETE /api/v1/event-type/{name}, GET /api/v1/audit,
		GET /api/v1/usage, PUT /api/v1/pause, GET /api/v1/pause, DELETE /api/v1/pause, POST /api/v1/operations, GET /api/v1/operations,
		GET /api/v1/operations/{id}, DELETE /api/v1/operations/{id}, GET /api/v1/deliveries, GET /api/v1/deliveries.csv,
		GET /api/v1/deliveries.jsonl, GET /api/v1/configuration, PATCH /api/v1/configuration, POST /api/v1/webhooks/import`},
	{who: callers{adminKey, publisherKey, acmePublisherKey, strangerPublisherKey}, routes: `POST /api/v1/events/batch`},
	{who: callers{adminKey, publisherKey}, routes: `POST /api/v1/app`},
	{who: publishers, routes: `PUT $account, POST $account/events, POST $account/reports, PUT $app, PATCH $app, POST $app/msg`},
	{who: apiKeys, strangersToo: true, routes: `GET /api/v1/event_types, GET /api/v1/event_types/{name}`},
	{who: readingKeys, strangersToo: true, routes: `GET /api/v1/accounts`},
	{who: readingKeys, routes: `
		GET $account, GET $account/webhooks, GET $account/webhooks/{id}, GET $account/webhooks/{id}/recover, GET $account/events,
		GET $account/events/{id}, GET $account/deliveries, GET $account/deliveries/{id}, GET $account/certificates,
		GET $account/certificates/{cert_id}, GET $account/certificates/{cert_id}/chain.pem, GET $bbserver, GET $bbserver/{id},
		GET $account/alert_addresses, GET $account/audit, GET $account/usage, GET $account/deliveries.csv, GET $account/deliveries.jsonl,
		GET $account/pause, GET $account/webhooks/{id}/pause, GET $account/operations, GET $account/operations/{id}`},
	{who: managingKeys, routes: `
		POST $account/portal_links, POST $account/keys, GET $account/keys, DELETE $account/keys/{id},
		POST $account/webhooks, PATCH $account/webhooks/{id},
		DELETE $account/webhooks/{id}, POST $account/webhooks/{id}/test, POST $account/webhooks/{id}/rotate_secret,
		POST $account/webhooks/{id}/recover, POST $account/deliveries/{id}/resend, POST $bbserver,
		PUT $bbserver/{id}, DELETE $bbserver/{id}, DELETE $account/events/{id}/data,
		POST $account/webhooks/preview, POST $account/webhooks/{id}/preview,
		POST $account/alert_addresses, DELETE $account/alert_addresses/{id}, POST /api/v1/auth/app-portal-access/{app},
		POST /api/v1/auth/dashboard-access/{app}, PUT $account/pause, DELETE $account/pause, PUT $account/webhooks/{id}/pause,
		DELETE $account/webhooks/{id}/pause, POST $account/operations, DELETE $account/operations/{id}`},
	{who: callers{acmeKey, acmeReaderKey}, strangersToo: true, routes: `GET /v1/webhooks`},
	{who: callers{acmeKey, acmeReaderKey}, routes: `GET /v1/webhooks/{id}/deliveries`},
	{who: callers{acmeKey}, strangersToo: true, routes: `POST /v1/webhooks`},
	{who: callers{acmeKey}, routes: `DELETE /v1/webhooks/{id}, POST /v1/webhooks/{id}/test, POST /v1/webhooks/{id}/enable`},
	{who: nil, routes: `
		/v1/, /apiv1/users/{user_id}/, /api/v1/app, /api/v1/app/, /api/v1/event-type, /api/v1/event-type/, /api/v1/auth,
		/api/v1/auth/, /api/v1/health, /api/v1/health/, /api/v1/background-task, /api/v1/background-task/, /api/v1/connector,
		/api/v1/connector/, /api/v1/environment, /api/v1/environment/, /api/v1/operational-webhook, /api/v1/operational-webhook/,
		/api/v1/stats, /api/v1/stats/, /api/v1/stream, /api/v1/stream/, /ingest/api, /ingest/api/`},
	{who: keysAndTokens, strangersToo: true, routes: `GET /api/v1/event-type, GET /api/v1/event-type/{name}`},
	{who: svixReaders, strangersToo: true, routes: `GET /api/v1/app`},
	{who: svixReaders, routes: `
		GET $app, GET $app/endpoint, GET $endpoint, GET $endpoint/headers, GET $endpoint/stats, GET $endpoint/msg, GET $app/msg,
		GET $msg, GET $msg/endpoint, GET $msg/attempt/{attempt}, GET $app/attempt/endpoint/{endpoint}, GET $app/attempt/msg/{msg},
		GET $msg/attempt, GET $msg/endpoint/{endpoint}/attempt`},
	{who: svixWriters, routes: `
		POST $app/endpoint, PUT $endpoint, PATCH $endpoint, DELETE $endpoint, PUT $endpoint/headers, PATCH $endpoint/headers,
		GET $endpoint/secret, POST $endpoint/secret/rotate, POST $endpoint/recover, POST $endpoint/send-example, DELETE $msg/content,
		DELETE $msg/attempt/{attempt}/content, POST $msg/endpoint/{endpoint}/resend`},
	{who: callers{acmeToken, readOnlyToken}, strangersToo: true, routes: `POST /api/v1/auth/logout`},
	{who: consoleReaders, strangersToo: true, routes: `
		GET /{$}, GET /profile, GET /event-types, GET /event-types/{name}, GET /accounts`},
	{who: consoleUsers, strangersToo: true, routes: `
		POST /profile, POST /profile/sessions/end, GET /profile/second-factor, POST /profile/second-factor,
		GET /profile/second-factor/codes, POST /profile/second-factor/codes, GET /profile/second-factor/remove,
		POST /profile/second-factor/remove`},
	{who: consoleReaders, routes: `
		GET /overview, GET /service-webhooks, GET /service-webhooks/{id}, GET /service-webhooks/{id}/settings,
		GET /service-webhooks/{id}/verify, GET /deliveries, GET /deliveries.csv, GET /deliveries/{id},
		GET /deliveries/{id}/attempts/{number}/body, GET /events, GET /events/{id}, GET /certificates, GET /certificates/{cert},
		GET /inboxes, GET /inboxes/{id}, GET /audit, GET /search, GET /alerts, GET /service-webhooks/{id}/changes, GET /usage,
		GET /deliveries.jsonl, GET /deliveries/export, GET /operations/{id}`},
	{who: consoleWriters, routes: `
		GET /service-webhooks/new, POST /service-webhooks, GET /service-webhooks/{id}/edit, POST /service-webhooks/{id},
		POST /service-webhooks/{id}/test, POST /service-webhooks/{id}/disable, POST /service-webhooks/{id}/enable,
		POST /service-webhooks/{id}/recover, GET /service-webhooks/{id}/rotate, POST /service-webhooks/{id}/rotate,
		POST /service-webhooks/{id}/secret, GET /service-webhooks/{id}/delete, POST /service-webhooks/{id}/delete, POST /samples,
		POST /deliveries/resend, POST /deliveries/{id}/resend, POST /inboxes/{id}, GET /inboxes/{id}/delete,
		POST /inboxes/{id}/delete, GET /keys, POST /keys, GET /keys/{key}/revoke, POST /keys/{key}/revoke, POST /alerts,
		POST /alerts/{id}/delete, GET /events/{id}/erase, POST /events/{id}/erase, GET /service-webhooks/{id}/recover,
		GET /service-webhooks/{id}/pause, POST /service-webhooks/{id}/pause, POST /service-webhooks/{id}/resume, GET /pause, POST /pause,
		POST /resume, GET /deliveries/resend-all, POST /deliveries/resend-all, GET /deliveries/cancel-all, POST /deliveries/cancel-all,
		POST /operations/{id}/stop`},
	{who: staffUsers, routes: `GET /failing, POST /zone, GET /accounts/usage`},
	{who: callers{adminUser}, routes: `
		POST /event-types, POST /accounts, GET /accounts/edit, POST /accounts/edit, GET /accounts/delete, POST /accounts/delete,
		POST /accounts/portal-link, GET /admin/users, POST /admin/users, GET /admin/users/{user}, POST /admin/users/{user},
		GET /admin/users/{user}/delete, POST /admin/users/{user}/delete, POST /admin/users/{user}/link, GET /admin/keys,
		POST /admin/keys, GET /admin/keys/{key}/revoke, POST /admin/keys/{key}/revoke, GET /admin/queue, GET /admin/audit,
		GET /admin/settings, POST /admin/settings, GET /admin/formats, GET /admin/formats/new, POST /admin/formats/new,
		GET /admin/formats/{name}/edit, POST /admin/formats/{name}/edit, GET /admin/formats/{name}/delete,
		POST /admin/formats/{name}/delete, GET /admin/users/keys, POST /admin/users/keys, GET /admin/users/{user}/second-factor,
		POST /admin/users/{user}/second-factor, POST /admin/second-factor, GET /admin/pause, POST /admin/pause, POST /admin/resume,
		GET /admin/deliveries, GET /admin/deliveries.csv, GET /admin/deliveries.jsonl, GET /admin/deliveries/export,
		GET /admin/deliveries/resend-all, POST /admin/deliveries/resend-all, GET /admin/deliveries/cancel-all,
		POST /admin/deliveries/cancel-all, GET /admin/operations/{id}, POST /admin/operations/{id}/stop`},
}

const (
	plantedSecret = "whsec_cGxhbnRlZC1zZWNyZXQtdGhhdC1tdXN0LW5vdC1zaG93"
	plantedHeader = "planted-header-value"
	// plantedQuery is in a webhook's URL, so only those who may change the webhook see it.
	plantedQuery = "planted-query-value"
	acmeOnly     = "acme-only"
	frameOrigin  = "https://app.example.com"
)

type accessFixture struct {
	*testing.T
	s        *Server
	acme     API
	receiver *Receiver
	callers  map[string]API
	secrets  []string // the first is plantedSecret
	// objects maps the word before a placeholder to an id of acme's.
	objects map[string]string
	// rules is access by route.
	rules map[string]accessRule
}

func newAccessFixture(t *testing.T) *accessFixture {
	s := Start(t, NewMailbox(t, 0).Use)
	s.API.Do("PATCH", "/api/v1/settings", `{"frame_ancestors":["`+frameOrigin+`"]}`).Want(200)
	f := &accessFixture{T: t, s: s, acme: s.API.Account("acme"), receiver: NewReceiver(t), secrets: []string{plantedSecret, plantedHeader, AdminKey}}
	other := s.API.Account("other")
	withKey := func(r Response) API {
		key := r.Want(201).Text("key")
		f.secrets = append(f.secrets, key)
		return s.API.As(key).With("X-Internal-Key", key)
	}
	portal := func(account API, options string) API {
		return NewVisitor(t, s.URL).Enter(account.Post("/portal_links", options).Text("url")).API
	}
	f.callers = map[string]API{
		adminKey:             s.API.With("X-Internal-Key", AdminKey),
		publisherKey:         withKey(s.API.Post("/api/v1/keys", `{"name":"p"}`)),
		acmePublisherKey:     withKey(f.acme.Post("/keys", `{"name":"b","role":"publisher"}`)),
		acmeKey:              withKey(f.acme.Post("/keys", `{"name":"k"}`)),
		acmeReaderKey:        withKey(f.acme.Post("/keys", `{"name":"r","role":"reader"}`)),
		metricsKey:           withKey(s.API.Post("/api/v1/keys", `{"name":"m","role":"metrics"}`)),
		adminUser:            s.User("admin@example.com", models.RoleAdmin).API,
		supportUser:          s.User("support@example.com", models.RoleSupport).API,
		acmeOwner:            s.User("owner@example.com", models.RoleOwner, "acme").API,
		acmeVisitor:          portal(f.acme, ""),
		readOnlyVisitor:      portal(f.acme, `{"read_only":true}`),
		embeddedVisitor:      portal(f.acme, `{"embed":true}`),
		strangerKey:          withKey(other.Post("/keys", `{"name":"k"}`)),
		strangerPublisherKey: withKey(other.Post("/keys", `{"name":"b","role":"publisher"}`)),
		strangerReaderKey:    withKey(other.Post("/keys", `{"name":"r","role":"reader"}`)),
		strangerOwner:        s.User("stranger@example.com", models.RoleOwner, "other").API,
		strangerVisitor:      portal(other, ""),
		noCredential:         s.API.As(""),
		wrongKey:             s.API.As("wrong").With("X-Internal-Key", "wrong"),
	}
	revoked := f.acme.Post("/keys", `{"name":"old"}`)
	f.callers[revokedKey] = withKey(revoked)
	f.callers[revokedVisitor] = portal(f.acme.As(revoked.Text("key")), "")
	f.callers[revokedToken] = f.token(s.API.As(revoked.Text("key")), "acme", "")
	f.grantTokens()
	f.acme.Do("DELETE", "/keys/"+revoked.Text("id"), "").Want(204)
	for _, visitor := range portalVisitors {
		outside := f.callers[visitor]
		outside.Base = s.URL
		f.callers[visitor+outsideVisit] = outside
	}
	f.objects = map[string]string{"static": "icon.svg", "event_types": "certificate.issued", "event-types": "certificate.issued", "attempts": "1", "accounts": "acme", "users": "1", "certificates": "7",
		"event-type": "test.event"}
	f.acme.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","cert_id":7,"certificate_pem":%q}`, certtest.Root().Valid(acmeOnly+".example").PEM)).Want(202)
	return f
}

func (f *accessFixture) token(maker API, account, options string) API {
	token := maker.Post("/api/v1/auth/app-portal-access/"+account, options).Want(200).Text("token")
	f.secrets = append(f.secrets, token)
	return f.s.API.As(token).With("X-Internal-Key", token)
}

func (f *accessFixture) grantTokens() {
	f.callers[acmeToken] = f.token(f.s.API, "acme", "")
	f.callers[readOnlyToken] = f.token(f.s.API, "acme", `{"readOnly":true}`)
	f.callers[strangerToken] = f.token(f.s.API, "other", "")
}

// isSvixRoute reports whether a route belongs to Svix's API.
func isSvixRoute(route string) bool {
	_, path, _ := strings.Cut(route, "/")
	return svix.Serves("/" + path)
}

// recreateObjects makes new objects, because the route before may have deleted the old ones.
func (f *accessFixture) recreateObjects(route string) {
	for _, id := range f.acme.Get("/webhooks").JSON("data.#.id").Array() {
		f.acme.Do("DELETE", "/webhooks/"+id.Str, "").Want(204)
	}
	format := "brandssl"
	switch {
	case strings.Contains(route, "/apiv1/"):
		format = "bbserver"
	case strings.Contains(route, " /v1/"):
		format = "bizbasics"
	case isSvixRoute(route) || strings.HasSuffix(route, "/secret"):
		format = "svix"
		f.s.API.Do("PUT", "/api/v1/event_types/test.event", `{"hidden":false}`).Want(200)
	}
	ctx, admin := context.Background(), models.Operator("test")
	tenant, err := f.s.Store.Tenant(ctx, admin, "acme")
	Must(f, err)
	url := f.receiver.URL + "/" + acmeOnly + "?token=" + plantedQuery
	if strings.Contains(route, "/inboxes") {
		if last := f.objects["inboxes"]; last != "" {
			_ = tenant.DeleteInbox(ctx, last) // the route may have
		}
		inbox, err := tenant.SpareInbox(ctx)
		Must(f, err)
		url, f.objects["inboxes"] = inbox.URL(), inbox.UID
	}
	f.acme.Do("DELETE", "/pause", "").Want(204)
	f.s.API.Do("DELETE", "/api/v1/pause", "").Want(204)
	webhook := f.acme.Webhook(url, `"format":"`+format+`"`, `"secret":"`+plantedSecret+`"`, `"headers":{"Authorization":"`+plantedHeader+`"}`)
	f.objects["webhooks"], f.objects["service-webhooks"], f.objects["service_webhooks"] = webhook.ID, webhook.ID, webhook.ID
	f.objects["events"] = f.acme.Publish("test.event", `{"note":"`+acmeOnly+`"}`)
	f.objects["deliveries"] = f.acme.Await(f.acme.Delivery(f.objects["events"]), "attempts.#", "1").Text("id")
	f.objects["endpoint"], f.objects["msg"] = webhook.ID, f.objects["events"]
	f.objects["attempt"] = strings.Replace(f.objects["deliveries"], "dlv_", "atmpt_", 1) + "_1"
	f.objects["operations"] = f.acme.Post(webhook.Path+"/recover", "").Want(202).Text("operation_id")
	if strings.Contains(route, "/v1/keys/") || strings.Contains(route, "/admin/keys/") {
		f.objects["keys"] = f.s.API.Post("/api/v1/keys", `{"name":"spare"}`).Text("id")
	} else if strings.Contains(route, "/keys/") {
		f.objects["keys"] = f.acme.Post("/keys", `{"name":"spare"}`).Text("id")
	}
	if strings.Contains(route, "/formats") {
		f.s.Format("own", "{}")
		f.objects["formats"] = "own"
	}
	if strings.Contains(route, "/alert") {
		f.recreateAlertAddress()
	}
	if f.objects["users"] = "1"; strings.Contains(route, "/admin/users/") {
		email := f.objects["events"] + "@example.com"
		_, err := f.s.Store.InviteUser(ctx, admin, models.UserInput{Email: email, Role: models.RoleSupport})
		Must(f, err)
		users, err := f.s.Store.Users(ctx, admin, email, models.PageRequest{})
		Must(f, err)
		f.objects["users"] = users.Items[0].UID
	}
}

// recreateAlertAddress keeps one address for as long as it lasts, since each new one uses up a confirmation.
func (f *accessFixture) recreateAlertAddress() {
	id := f.acme.Get("/alert_addresses").Text("data.0.id")
	if id == "" {
		id = f.acme.Post("/alert_addresses", `{"email":"`+acmeOnly+f.objects["events"]+`@example.com"}`).Want(201).Text("id")
	}
	f.objects["alerts"] = id
	f.objects["alert_addresses"] = id
}

var strictRoute = regexp.MustCompile(`/api/.*/(audit|usage|configuration|batch|import|pause|operations|operations/.*|deliveries\.\w+)$|/api/v1/deliveries$`)

var placeholder = regexp.MustCompile(`([\w-]+)/\{\w+\}`)

func (f *accessFixture) call(caller, route, account string) Response {
	method, path, ok := strings.Cut(strings.TrimSuffix(route, "{$}"), " ")
	if !ok {
		method, path = "GET", route+"nowhere"
	}
	path = placeholder.ReplaceAllStringFunc(path, func(part string) string {
		word, _, _ := strings.Cut(part, "/")
		if id, ok := f.objects[word]; slices.Contains([]string{"accounts", "app", "app-portal-access", "dashboard-access"}, word) {
			return word + "/" + account
		} else if ok {
			return word + "/" + id
		}
		return word + "/unknown"
	})
	body := ""
	if route == "POST /samples" || route == "POST /deliveries/resend" {
		body = Form("webhook", f.objects["webhooks"], "delivery", f.objects["deliveries"])
	}
	if route == "POST /zone" {
		body = Form("zone", "UTC")
	}
	if route == "PUT /api/v1/app/{app}" || route == "POST /api/v1/app" {
		body = `{"name":"` + account + ` Ltd"}`
	}
	if !isSvixRoute(route) && !strictRoute.MatchString(route) { // those reject parameters that they do not know
		path += "?q=acme&account=" + account
	}
	r := f.callers[caller].For(f).Do(method, path, body)
	if framed := strings.Contains(r.Header.Get("Content-Security-Policy"), frameOrigin); framed {
		forStaff := slices.Equal(f.rules[route].who, callers{adminUser}) || slices.Equal(f.rules[route].who, staffUsers)
		if caller != embeddedVisitor && caller != embeddedVisitor+outsideVisit || forStaff {
			f.Errorf("%s: caller %q can be framed", route, caller)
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

func (f *accessFixture) check(route string, rule accessRule) {
	var allowed callers
	for _, caller := range rule.who {
		allowed = append(allowed, caller)
		if slices.Contains(portalVisitors, caller) {
			allowed = append(allowed, caller+outsideVisit)
		}
	}
	changes := !strings.HasPrefix(route, "GET ") && strings.Contains(route, " ")
	f.recreateObjects(route)
	audited := f.s.Count("SELECT count(*) FROM audit_entries WHERE coalesce(account_id, 1) = 1")
	for caller := range f.callers {
		if slices.Contains(allowed, caller) {
			continue
		}
		stranger := slices.Contains(strangers, caller)
		r := f.call(caller, route, "acme").Lacks(acmeOnly).Lacks(f.secrets...)
		if stranger {
			r.Lacks("acme Ltd")
		}
		if !denied(r) && (!stranger || !rule.strangersToo) {
			f.Errorf("%s: caller %q got %d", route, caller, r.Status)
		}
		// Naming their own account must not get a stranger to acme's object either.
		if r = f.call(caller, route, "other").Lacks(acmeOnly); stranger && namesAnObject(route) && !denied(r) {
			f.Errorf("%s: caller %q got %d through their own account", route, caller, r.Status)
		}
	}
	if f.s.Count("SELECT count(*) FROM audit_entries WHERE coalesce(account_id, 1) = 1") != audited {
		f.Errorf("%s: a caller who was refused changed something", route)
	}
	for i, caller := range allowed {
		if changes && i > 0 {
			f.recreateObjects(route)
		}
		hidden := f.secrets
		if strings.HasSuffix(route, "{endpoint}/secret") {
			hidden = hidden[1:]
		}
		if slices.Contains(callers{acmeReaderKey, readOnlyToken, readOnlyVisitor, supportUser}, caller) {
			hidden = append(slices.Clone(hidden), plantedQuery)
		}
		if r := f.call(caller, route, "acme").Lacks(hidden...); denied(r) || r.Status >= 500 {
			f.Errorf("%s: caller %q got %d: %.200s", route, caller, r.Status, r.Body)
		}
		if route == "POST /service-webhooks/{id}/secret" { // the next page has it
			f.call(caller, "GET /overview", "acme").Want(200, plantedSecret)
		}
	}
	if route == "POST /api/v1/auth/logout" {
		f.grantTokens()
	}
}

func TestEveryRouteWithEveryCaller(t *testing.T) {
	t.Parallel()
	f := newAccessFixture(t)
	rules := map[string]accessRule{}
	f.rules = rules
	for _, rule := range access {
		for route := range strings.SplitSeq(pathPrefixes.Replace(rule.routes), ",") {
			rules[strings.TrimSpace(route)] = rule
		}
	}
	last := []string{pathPrefixes.Replace("DELETE $account"), pathPrefixes.Replace("DELETE $app")}
	for _, route := range f.s.Handler.Routes() {
		switch rule, listed := rules[route]; {
		case !listed:
			t.Errorf("add %q to the table of who may use what", route)
		case rule.public:
			if r := f.call(noCredential, route, "acme").Lacks(acmeOnly); r.Status >= 500 {
				t.Errorf("%s: %d", route, r.Status)
			}
		case !slices.Contains(last, route):
			f.check(route, rule)
		}
	}
	f.check(last[0], rules[last[0]])
	newAccessFixture(t).check(last[1], rules[last[1]])
	if len(rules) != len(f.s.Handler.Routes()) {
		t.Errorf("the table has %d routes, and the server %d", len(rules), len(f.s.Handler.Routes()))
	}
	Lacks(t, f.s.Log.String(), f.secrets...)
}
