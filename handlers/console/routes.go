// Package console has the handlers of the web console. They parse a request, call the store and render a view.
package console

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/gorilla/sessions"

	"github.com/sealpost/sealpost/handlers/export"
	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/static"
	"github.com/sealpost/sealpost/views"
)

type Config struct {
	Store          *models.Store
	Log            *slog.Logger
	TrustedProxies []netip.Prefix
	// SSO is nil without single sign-on.
	SSO *SSO
}

type server struct {
	Config
	mux     *httpx.Mux
	cookies *sessions.CookieStore
	csrf    *http.CrossOriginProtection
	// inVisit has the routes that can be reached under a visit's path.
	inVisit *http.ServeMux
	// lastSettings let the error page keep its branding when the database cannot be read.
	lastSettings atomic.Pointer[models.Settings]
}

// Register adds the console's routes.
func Register(mux *httpx.Mux, config Config) error {
	public, err := url.Parse(config.Store.URL(""))
	if err != nil {
		return err
	}
	s := &server{
		Config:  config,
		mux:     mux,
		cookies: sessions.NewCookieStore(config.Store.CookieKeys()),
		csrf:    http.NewCrossOriginProtection(),
		inVisit: http.NewServeMux(),
	}
	s.lastSettings.Store(&models.Settings{})
	s.cookies.Options = &sessions.Options{
		Path:     cmp.Or(public.Path, "/"),
		HttpOnly: true,
		SameSite: http.SameSiteLaxMode,
		Secure:   public.Scheme == "https",
	}
	// The cookie must outlive its session and any visit that began during it: see authenticate.
	s.cookies.MaxAge(int((models.SessionLife + models.VisitRetention).Seconds()))
	s.routes()
	// A reverse proxy may rewrite Host, which the check compares with Origin for older browsers.
	return s.csrf.AddTrustedOrigin(public.Scheme + "://" + public.Host)
}

func (s *server) routes() {
	const read, manage, resend, admin = models.Read, models.Manage, models.Resend, models.Administer

	s.mux.HandleFunc("GET /static/{file}", serveStatic)
	s.mux.HandleFunc("GET /brand/accent.css", serveAccent)
	s.public("GET /brand/logo", logoShow)
	s.public("/", notFound)
	s.public("GET /login", signInShow)
	s.public("POST /login", signIn)
	s.public("GET /login/code", codeEnter)
	s.public("POST /login/code", codeEnter)
	s.public("GET /login/sso", ssoBegin)
	s.public("GET "+SSOCallback, ssoFinish)
	s.mux.HandleFunc("POST "+SSOCallback, ssoRelay)
	s.mux.HandleFunc("POST /logout", s.withMiddleware(signOut)) // needs no permission and is idempotent, so it skips runOnce
	s.public("GET /forgot", forgotShow)
	s.public("POST /forgot", forgotSend)
	s.public("GET /setup/{token}", setupShow)
	s.public("POST /setup/{token}", setupFinish)
	s.public("GET /password/{token}", passwordShow)
	s.public("POST /password/{token}", passwordSet)
	s.public("GET /portal/{token}", portalOpen)
	s.public("POST /portal/{token}", portalOpen)
	s.public("GET /confirm/{token}", alertLinkShow(views.ConfirmAlertsPage))
	s.public("POST /confirm/{token}", alertConfirm)
	s.public("GET /unsubscribe/{token}", alertLinkShow(views.UnsubscribePage))
	s.public("POST /unsubscribe/{token}", alertUnsubscribe)

	s.mux.HandleFunc(visitPath+"{key}/", s.serveVisit)
	s.inVisit.HandleFunc("/", s.withMiddleware(notFound))
	s.inVisit.HandleFunc("POST /logout", s.withMiddleware(visitLeave))

	s.authenticated("GET /{$}", read, optionalAccount, home)
	s.authenticated("GET /profile", read, optionalAccount, profileShow)
	s.authenticated("POST /profile", read, optionalAccount, profileSave)
	s.authenticated("POST /profile/sessions/end", read, optionalAccount, sessionsEnd)
	s.form(enrolPath, beforeEnrolment, noAccount, enrol)
	s.form("/profile/second-factor/codes", read, optionalAccount, recoveryCodesReplace)
	s.form("/profile/second-factor/remove", read, optionalAccount, ownSecondFactorRemove)
	s.authenticated("GET /overview", read, accountFromQuery, overviewShow)

	// The webhook pages are not at /webhooks. This path is released, and platforms name it in portal links.
	s.authenticated("GET /service-webhooks", read, accountFromQuery, webhookList)
	s.authenticated("GET /service-webhooks/new", manage, accountFromQuery, webhookNew)
	s.authenticated("POST /service-webhooks", manage, accountFromQuery, webhookAdd)
	s.authenticated("GET /service-webhooks/{id}", read, accountFromID, withWebhook(webhookShow))
	s.authenticated("GET /service-webhooks/{id}/settings", read, accountFromID, withWebhook(webhookSettings))
	s.authenticated("GET /service-webhooks/{id}/verify", read, accountFromID, withWebhook(webhookVerify))
	s.authenticated("GET /service-webhooks/{id}/changes", read, accountFromID, withWebhook(webhookChanges))
	s.authenticated("GET /service-webhooks/{id}/edit", manage, accountFromID, withWebhook(webhookEdit))
	s.authenticated("POST /service-webhooks/{id}", manage, accountFromID, withWebhook(webhookSave))
	s.authenticated("POST /service-webhooks/{id}/test", manage, accountFromID, webhookTest)
	s.authenticated("POST /service-webhooks/{id}/disable", manage, accountFromID, webhookDisable)
	s.authenticated("POST /service-webhooks/{id}/enable", manage, accountFromID, withWebhook(webhookEnable))
	s.form("/service-webhooks/{id}/recover", resend, accountFromID, withWebhook(webhookRecover))
	s.form("/service-webhooks/{id}/pause", manage, accountFromID, pauseSet)
	s.authenticated("POST /service-webhooks/{id}/resume", manage, accountFromID, pauseLift)
	s.authenticated("POST /service-webhooks/{id}/secret", manage, accountFromID, withWebhook(secretShow))
	s.form("/service-webhooks/{id}/rotate", manage, accountFromID, withWebhook(secretRotate))
	s.form("/service-webhooks/{id}/delete", manage, accountFromID, withWebhook(webhookDelete))
	s.authenticated("POST /samples", manage, accountFromQuery, webhookTest)

	s.authenticated("GET /deliveries", read, accountFromQuery, deliveryList)
	s.authenticated("GET /deliveries.csv", read, accountFromQuery, deliveryDownload(export.CSV))
	s.authenticated("GET /deliveries.jsonl", read, accountFromQuery, deliveryDownload(export.JSONLines))
	s.authenticated("GET /deliveries/export", read, accountFromQuery, deliveryExport)
	s.form("/deliveries/resend-all", resend, accountFromQuery, operationStart(models.ResendAction))
	s.form("/deliveries/cancel-all", manage, accountFromQuery, operationStart(models.CancelAction))
	s.authenticated("POST /deliveries/resend", resend, accountFromQuery, deliveryResendMany)
	s.authenticated("GET /deliveries/{id}", read, accountFromID, deliveryShow)
	s.authenticated("GET /deliveries/{id}/attempts/{number}/body", read, accountFromID, attemptBody)
	s.authenticated("POST /deliveries/{id}/resend", resend, accountFromID, deliveryResend)
	s.authenticated("GET /operations/{id}", read, accountFromID, operationShow)
	s.authenticated("POST /operations/{id}/stop", resend, accountFromID, operationStop)
	s.form("/pause", manage, accountFromQuery, pauseSet)
	s.authenticated("POST /resume", manage, accountFromQuery, pauseLift)
	s.authenticated("GET /events", read, accountFromQuery, eventList)
	s.authenticated("GET /events/{id}", read, accountFromID, eventShow)
	s.form("/events/{id}/erase", manage, accountFromID, eventErase)
	s.authenticated("GET /certificates", read, accountFromQuery, withCertificates(certificateList))
	s.authenticated("GET /certificates/{cert}", read, accountFromQuery, withCertificates(certificateShow))

	s.authenticated("GET /inboxes", read, accountFromQuery, inboxList)
	s.authenticated("GET /inboxes/{id}", read, accountFromID, inboxShow)
	s.authenticated("POST /inboxes/{id}", manage, accountFromID, inboxShow)
	s.form("/inboxes/{id}/delete", manage, accountFromID, inboxDelete)
	s.authenticated("GET /alerts", read, accountFromQuery, alertList)
	s.authenticated("POST /alerts", manage, accountFromQuery, alertAdd)
	s.authenticated("POST /alerts/{id}/delete", manage, accountFromQuery, alertRemove)
	s.form("/keys", manage, accountFromQuery, keyList)
	s.form("/keys/{key}/revoke", manage, accountFromQuery, keyRevoke)
	s.authenticated("GET /audit", read, accountFromQuery, auditList)
	s.authenticated("GET /usage", read, accountFromQuery, usageShow)

	s.authenticated("GET /search", read, searchedAccount, searchShow)
	s.authenticated("GET /failing", models.ReadAll, optionalAccount, failingList)
	s.authenticated("POST /zone", models.ReadAll, optionalAccount, zoneChoose)
	s.authenticated("GET /event-types", read, optionalAccount, typeList)
	s.authenticated("GET /event-types/{name}", read, optionalAccount, typeShow)
	s.authenticated("POST /event-types", admin, optionalAccount, typeSave)
	s.authenticated("GET /accounts", read, optionalAccount, accountList)
	s.authenticated("POST /accounts", admin, optionalAccount, accountAdd)
	s.authenticated("GET /accounts/usage", models.ReadAll, optionalAccount, usageTotals)
	s.form("/accounts/edit", admin, accountFromQuery, accountEdit)
	s.form("/accounts/delete", admin, accountFromQuery, accountDelete)
	s.authenticated("POST /accounts/portal-link", admin, accountFromQuery, accountPortalLink)
	s.form("/admin/users", admin, optionalAccount, userList)
	s.form(views.UserKeysPath, admin, optionalAccount, userKeys)
	s.form("/admin/users/{user}", admin, optionalAccount, withUser(userEdit))
	s.form("/admin/users/{user}/delete", admin, optionalAccount, withUser(userDelete))
	s.authenticated("POST /admin/users/{user}/link", admin, optionalAccount, withUser(userLink))
	s.form("/admin/users/{user}/second-factor", admin, optionalAccount, withUser(secondFactorRemove))
	s.authenticated("POST /admin/second-factor", admin, optionalAccount, secondFactorRequire)
	s.form("/admin/keys", admin, optionalAccount, keyList)
	s.form("/admin/keys/{key}/revoke", admin, optionalAccount, keyRevoke)
	s.authenticated("GET /admin/settings", admin, optionalAccount, settingsShow)
	s.authenticated("POST /admin/settings", admin, optionalAccount, settingsSave)
	s.authenticated("GET /admin/formats", admin, optionalAccount, formatList)
	s.form("/admin/formats/new", admin, optionalAccount, formatNew)
	s.form("/admin/formats/{name}/edit", admin, optionalAccount, withFormat(formatEdit))
	s.form("/admin/formats/{name}/delete", admin, optionalAccount, withFormat(formatDelete))
	s.authenticated("GET /admin/queue", admin, optionalAccount, queueShow)
	s.form("/admin/pause", admin, optionalAccount, pauseSet)
	s.authenticated("POST /admin/resume", admin, optionalAccount, pauseLift)
	s.authenticated("GET /admin/deliveries", admin, optionalAccount, deliveryList)
	s.authenticated("GET /admin/deliveries.csv", admin, optionalAccount, deliveryDownload(export.CSV))
	s.authenticated("GET /admin/deliveries.jsonl", admin, optionalAccount, deliveryDownload(export.JSONLines))
	s.authenticated("GET /admin/deliveries/export", admin, optionalAccount, deliveryExport)
	s.form("/admin/deliveries/resend-all", admin, optionalAccount, operationStart(models.ResendAction))
	s.form("/admin/deliveries/cancel-all", admin, optionalAccount, operationStart(models.CancelAction))
	s.authenticated("GET /admin/operations/{id}", admin, optionalAccount, operationShow)
	s.authenticated("POST /admin/operations/{id}/stop", admin, optionalAccount, operationStop)
	s.authenticated("GET /admin/audit", admin, optionalAccount, auditList)
}

// cacheForever is the Cache-Control of a file whose URL changes with its content.
const cacheForever = "public, max-age=31536000, immutable"

func serveStatic(w http.ResponseWriter, r *http.Request) {
	if r.URL.RequestURI() == static.URL(r.PathValue("file")) {
		w.Header().Set("Cache-Control", cacheForever)
	}
	http.ServeFileFS(w, r, static.FS, r.PathValue("file"))
}

func notFound(c *requestContext) error {
	err := c.authenticate(optionalAccount) // to show the navigation
	c.allowFraming()
	switch {
	case err == nil:
		c.tenant, _ = optionalAccount(c)
	case models.Is(err, models.Unauthorized) && c.visitKey() != "":
		return c.rejectVisit()
	}
	return errNoPage
}

var errNoPage = models.Errorf(models.NotFound, "there is no page at this address")

// underAdmin reports whether a handler that serves both /x and /admin/x was reached as the latter.
func (c *requestContext) underAdmin() bool { return strings.HasPrefix(c.r.URL.Path, "/admin/") }

// traffic returns the deliveries of all accounts under /admin, and otherwise those of the page's account.
func (c *requestContext) traffic() (models.Traffic, error) {
	if c.underAdmin() {
		return c.Store.AllTraffic(c.caller)
	}
	return c.tenant, nil
}
