// Package console is the browser's side of Sealpost. Handlers parse, make one call and render.
package console

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/gorilla/sessions"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/static"
)

// Config is what the console needs.
type Config struct {
	Store          *models.Store
	Log            *slog.Logger
	TrustedProxies []netip.Prefix
}

type server struct {
	Config
	mux     *httpx.Mux
	cookies *sessions.CookieStore
	csrf    *http.CrossOriginProtection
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
	}
	s.cookies.Options = &sessions.Options{
		Path:     cmp.Or(public.Path, "/"),
		HttpOnly: true,
		SameSite: http.SameSiteLaxMode,
		Secure:   public.Scheme == "https",
	}
	s.cookies.MaxAge(int(models.SessionLife.Seconds()))
	s.routes()
	// A reverse proxy may rewrite Host, which the check compares with Origin for older browsers.
	return s.csrf.AddTrustedOrigin(public.Scheme + "://" + public.Host)
}

func (s *server) routes() {
	const read, manage, admin = models.Read, models.Manage, models.Administer

	s.mux.HandleFunc("GET /static/{file}", serveStatic)
	s.public("/", notFound)
	s.public("GET /login", signInShow)
	s.public("POST /login", signIn)
	s.public("POST /logout", signOut)
	s.public("GET /forgot", forgotShow)
	s.public("POST /forgot", forgotSend)
	s.public("GET /setup/{token}", setupShow)
	s.public("POST /setup/{token}", setupFinish)
	s.public("GET /password/{token}", passwordShow)
	s.public("POST /password/{token}", passwordSet)
	s.public("GET /portal/{token}", portalShow)
	s.public("POST /portal/{token}", portalEnter)

	s.private("GET /{$}", read, anyAccount, home)
	s.private("GET /profile", read, anyAccount, profileShow)
	s.private("POST /profile", read, anyAccount, profileSave)
	s.private("GET /overview", read, chosenAccount, overviewShow)

	s.private("GET /service-webhooks", read, chosenAccount, webhookList)
	s.private("GET /service-webhooks/new", manage, chosenAccount, webhookNew)
	s.private("POST /service-webhooks", manage, chosenAccount, webhookSave)
	s.private("GET /service-webhooks/{id}", read, objectAccount, withWebhook(webhookShow))
	s.private("GET /service-webhooks/{id}/settings", read, objectAccount, withWebhook(webhookSettings))
	s.private("GET /service-webhooks/{id}/verify", read, objectAccount, withWebhook(webhookVerify))
	s.private("GET /service-webhooks/{id}/edit", manage, objectAccount, withWebhook(webhookEdit))
	s.private("POST /service-webhooks/{id}", manage, objectAccount, webhookSave)
	s.private("POST /service-webhooks/{id}/test", manage, objectAccount, webhookTest)
	s.private("POST /service-webhooks/{id}/disable", manage, objectAccount, webhookDisable)
	s.private("POST /service-webhooks/{id}/enable", manage, objectAccount, webhookEnable)
	s.private("POST /service-webhooks/{id}/recover", manage, objectAccount, webhookRecover)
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
	s.private("GET /certificates", read, chosenAccount, certificateList)
	s.private("GET /certificates/{cert}", read, chosenAccount, certificateShow)

	s.private("GET /inboxes", read, chosenAccount, inboxList)
	s.private("GET /inboxes/{id}", read, objectAccount, inboxShow)
	s.private("POST /inboxes/{id}", manage, objectAccount, inboxSave)
	s.private("POST /inboxes/{id}/delete", manage, objectAccount, inboxDelete)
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
	s.form("/admin/users/{user}", admin, anyAccount, withUser(userEdit))
	s.form("/admin/users/{user}/delete", admin, anyAccount, withUser(userDelete))
	s.private("POST /admin/users/{user}/link", admin, anyAccount, withUser(userLink))
	s.form("/admin/keys", admin, anyAccount, keyList)
	s.form("/admin/keys/{key}/revoke", admin, anyAccount, keyRevoke)
	s.private("GET /admin/queue", admin, anyAccount, queueShow)
	s.private("GET /admin/audit", admin, anyAccount, auditList)
}

func serveStatic(w http.ResponseWriter, r *http.Request) {
	if r.URL.RequestURI() == static.URL(r.PathValue("file")) {
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
	}
	http.ServeFileFS(w, r, static.FS, r.PathValue("file"))
}

func notFound(c *call) error {
	if token := c.session(); token != "" {
		c.caller, _ = c.Store.CallerOfSession(c.ctx, token) // only to show the navigation
	}
	return models.Errorf(models.NotFound, "there is no page at this address")
}

// global reports whether a page that serves both an account and the installation is the latter's.
func (c *call) global() bool { return strings.HasPrefix(c.r.URL.Path, "/admin/") }
