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

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/static"
	"github.com/sealpost/sealpost/views"
)

// Config is what the console needs.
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
	const read, manage, admin = models.Read, models.Manage, models.Administer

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

	s.private("GET /{$}", read, anyAccount, home)
	s.private("GET /profile", read, anyAccount, profileShow)
	s.private("POST /profile", read, anyAccount, profileSave)
	s.private("POST /profile/sessions/end", read, anyAccount, sessionsEnd)
	s.form(enrolPath, beforeEnrolment, noAccount, enrol)
	s.form("/profile/second-factor/codes", read, anyAccount, recoveryCodesReplace)
	s.form("/profile/second-factor/remove", read, anyAccount, ownSecondFactorRemove)
	s.private("GET /overview", read, chosenAccount, overviewShow)

	s.private("GET /service-webhooks", read, chosenAccount, webhookList)
	s.private("GET /service-webhooks/new", manage, chosenAccount, webhookNew)
	s.private("POST /service-webhooks", manage, chosenAccount, webhookAdd)
	s.private("GET /service-webhooks/{id}", read, objectAccount, withWebhook(webhookShow))
	s.private("GET /service-webhooks/{id}/settings", read, objectAccount, withWebhook(webhookSettings))
	s.private("GET /service-webhooks/{id}/verify", read, objectAccount, withWebhook(webhookVerify))
	s.private("GET /service-webhooks/{id}/edit", manage, objectAccount, withWebhook(webhookEdit))
	s.private("POST /service-webhooks/{id}", manage, objectAccount, withWebhook(webhookSave))
	s.private("POST /service-webhooks/{id}/test", manage, objectAccount, webhookTest)
	s.private("POST /service-webhooks/{id}/disable", manage, objectAccount, webhookDisable)
	s.private("POST /service-webhooks/{id}/enable", manage, objectAccount, withWebhook(webhookEnable))
	s.private("POST /service-webhooks/{id}/recover", manage, objectAccount, webhookRecover)
	s.private("POST /service-webhooks/{id}/secret", manage, objectAccount, withWebhook(secretShow))
	s.form("/service-webhooks/{id}/rotate", manage, objectAccount, withWebhook(secretRotate))
	s.form("/service-webhooks/{id}/delete", manage, objectAccount, withWebhook(webhookDelete))
	s.private("POST /samples", manage, chosenAccount, webhookTest)

	s.private("GET /deliveries", read, chosenAccount, deliveryList)
	s.private("GET /deliveries.csv", read, chosenAccount, deliveryExport)
	s.private("POST /deliveries/resend", manage, chosenAccount, deliveryResendMany)
	s.private("GET /deliveries/{id}", read, objectAccount, deliveryShow)
	s.private("GET /deliveries/{id}/attempts/{number}/body", read, objectAccount, attemptBody)
	s.private("POST /deliveries/{id}/resend", manage, objectAccount, deliveryResend)
	s.private("GET /events", read, chosenAccount, eventList)
	s.private("GET /events/{id}", read, objectAccount, eventShow)
	s.form("/events/{id}/erase", manage, objectAccount, eventErase)
	s.private("GET /certificates", read, chosenAccount, withCertificates(certificateList))
	s.private("GET /certificates/{cert}", read, chosenAccount, withCertificates(certificateShow))

	s.private("GET /inboxes", read, chosenAccount, inboxList)
	s.private("GET /inboxes/{id}", read, objectAccount, inboxShow)
	s.private("POST /inboxes/{id}", manage, objectAccount, inboxShow)
	s.form("/inboxes/{id}/delete", manage, objectAccount, inboxDelete)
	s.private("GET /alerts", read, chosenAccount, alertList)
	s.private("POST /alerts", manage, chosenAccount, alertAdd)
	s.private("POST /alerts/{id}/delete", manage, chosenAccount, alertRemove)
	s.form("/keys", manage, chosenAccount, keyList)
	s.form("/keys/{key}/revoke", manage, chosenAccount, keyRevoke)
	s.private("GET /audit", read, chosenAccount, auditList)

	s.private("GET /search", read, searchedAccount, searchShow)
	s.private("GET /failing", models.ReadAll, anyAccount, failingList)
	s.private("GET /event-types", read, anyAccount, typeList)
	s.private("GET /event-types/{name}", read, anyAccount, typeShow)
	s.private("POST /event-types", admin, anyAccount, typeSave)
	s.private("GET /accounts", read, anyAccount, accountList)
	s.private("POST /accounts", admin, anyAccount, accountAdd)
	s.form("/accounts/edit", admin, chosenAccount, accountEdit)
	s.form("/accounts/delete", admin, chosenAccount, accountDelete)
	s.private("POST /accounts/portal-link", admin, chosenAccount, accountPortalLink)
	s.form("/admin/users", admin, anyAccount, userList)
	s.form(views.UserKeysPath, admin, anyAccount, userKeys)
	s.form("/admin/users/{user}", admin, anyAccount, withUser(userEdit))
	s.form("/admin/users/{user}/delete", admin, anyAccount, withUser(userDelete))
	s.private("POST /admin/users/{user}/link", admin, anyAccount, withUser(userLink))
	s.form("/admin/users/{user}/second-factor", admin, anyAccount, withUser(secondFactorRemove))
	s.private("POST /admin/second-factor", admin, anyAccount, secondFactorRequire)
	s.form("/admin/keys", admin, anyAccount, keyList)
	s.form("/admin/keys/{key}/revoke", admin, anyAccount, keyRevoke)
	s.private("GET /admin/settings", admin, anyAccount, settingsShow)
	s.private("POST /admin/settings", admin, anyAccount, settingsSave)
	s.private("GET /admin/formats", admin, anyAccount, formatList)
	s.form("/admin/formats/new", admin, anyAccount, formatNew)
	s.form("/admin/formats/{name}/edit", admin, anyAccount, withFormat(formatEdit))
	s.form("/admin/formats/{name}/delete", admin, anyAccount, withFormat(formatDelete))
	s.private("GET /admin/queue", admin, anyAccount, queueShow)
	s.private("GET /admin/audit", admin, anyAccount, auditList)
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
	err := c.authenticate(anyAccount) // to show the navigation
	c.allowFraming()
	switch {
	case err == nil:
		c.tenant, _ = anyAccount(c)
	case models.Is(err, models.Unauthorized) && c.visitKey() != "":
		return c.rejectVisit()
	}
	return errNoPage
}

var errNoPage = models.Errorf(models.NotFound, "there is no page at this address")

// global reports whether a handler that serves both /x and /admin/x was reached as the latter.
func (c *requestContext) global() bool { return strings.HasPrefix(c.r.URL.Path, "/admin/") }
