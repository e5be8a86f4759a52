package console

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// A visit serves the console's pages under /visit/KEY. Because every link and form names its visit, a tab never acts as
// another tab's visitor, or as the signed-in user. KEY is the visit's id. In an iframe that cannot store cookies, it is
// the id, a dot and the visit's secret.
const visitPath = "/visit/"

type visitKeyName struct{}

func (s *server) serveVisit(w http.ResponseWriter, r *http.Request) {
	key := r.PathValue("key")
	inner, _ := httpx.WithoutPrefix(r, visitPath+key)
	s.inVisit.ServeHTTP(w, inner.WithContext(context.WithValue(r.Context(), visitKeyName{}, key)))
}

// visitKey is empty outside a visit's path.
func (c *requestContext) visitKey() string {
	key, _ := c.ctx.Value(visitKeyName{}).(string)
	return key
}

// root is the prefix of every page's URL: the public URL's path, and then the visit's.
func (c *requestContext) root() string {
	base := c.Store.BasePath()
	if c.visit == nil {
		return base
	}
	if _, secret, _ := strings.Cut(c.visitKey(), "."); c.visit.HeldWith([]string{secret}) {
		return base + visitPath + c.visit.UID + "." + secret
	}
	return base + visitPath + c.visit.UID
}

// visitSecrets returns the secrets in the request's path and cookies.
func (c *requestContext) visitSecrets() (secrets []string) {
	if _, secret, found := strings.Cut(c.visitKey(), "."); found {
		secrets = append(secrets, secret)
	}
	return append(secrets, c.cookieSecrets()...)
}

var errNoVisit = models.Errorf(models.Unauthorized, "sign in to continue")

// joinVisit authenticates the visit in the path.
func (c *requestContext) joinVisit() error {
	if err := c.Store.AttachVisits(c.ctx, c.session(), c.cookieSecrets()); err != nil {
		return err
	}
	uid, _, _ := strings.Cut(c.visitKey(), ".")
	visit, err := c.Store.Visit(c.ctx, uid)
	if models.Is(err, models.NotFound) {
		return errNoVisit
	}
	if err != nil {
		return err
	}
	return c.actAs(visit)
}

func (c *requestContext) actAs(visit models.Visit) (err error) {
	c.visit = &visit
	c.caller, err = visit.Caller(c.visitSecrets())
	return err
}

// chooseVisit authenticates a URL that names no visit, such as a link in an e-mail. It picks the browser's newest visit to
// the page's account. An ended visit counts too, because it has the return URL.
func (c *requestContext) chooseVisit(account accountFinder) error {
	visits, err := c.Store.VisitsHeldWith(c.ctx, c.visitSecrets())
	if err != nil {
		return err
	}
	if len(visits) == 0 {
		return errNoVisit
	}
	for _, visit := range visits {
		c.caller = visit.Bystander()
		if _, err := account(c); !models.Is(err, models.NotFound) {
			return cmp.Or(c.actAs(visit), err)
		}
	}
	return c.actAs(visits[0])
}

// rejectVisit responds to a request for a visit that has ended or is someone else's.
func (c *requestContext) rejectVisit() error {
	fullPage := c.r.Method == http.MethodGet && !c.htmx()
	held := c.visit != nil && c.visit.HeldWith(c.visitSecrets())
	framed := c.r.Header.Get("Sec-Fetch-Dest") == "iframe" // a user's pages cannot be framed
	if fullPage && !held && !framed && c.session() != "" { // a user who got a customer's URL in a ticket
		return c.redirectTo(c.Store.BasePath() + localPath(c.r.URL.RequestURI()))
	}
	switch {
	case c.htmx() && c.visit != nil:
		return c.redirect("/")
	case c.htmx():
		return c.redirectTo(c.Store.BasePath() + visitPath + "ended/")
	case fullPage && c.canReturn():
		return c.redirectTo(c.visit.ReturnURL)
	}
	// A form cannot be redirected to another site, and the user must be told that it had no effect.
	message := "It has expired, or it belongs to another window."
	if c.posted() {
		message = "It had ended when you sent this, so nothing was changed."
	}
	c.render(http.StatusUnauthorized, views.VisitOverPage("Your visit has ended", message))
	return nil
}

// canReturn reports whether the visitor can be redirected to the return URL. In an iframe, that would load the platform
// inside itself.
func (c *requestContext) canReturn() bool {
	if c.visit == nil || c.visit.ReturnURL == "" {
		return false
	}
	return !c.visit.Embed || c.r.Header.Get("Sec-Fetch-Dest") == "document"
}

func visitLeave(c *requestContext) error {
	err := c.joinVisit()
	c.allowFraming()
	if err == nil {
		err = c.Store.EndVisit(c.ctx, *c.visit)
	}
	if err != nil && !models.Is(err, models.Unauthorized) {
		return err
	}
	c.caller = models.Caller{}
	return c.show(views.VisitOverPage("You have signed out", "This visit has ended."), nil)
}
