package console

import (
	"net/http"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// portalOpen handles a portal link, and the Continue button on its page.
func portalOpen(c *requestContext) error {
	visit, err := c.Store.VisitOfLink(c.ctx, c.r.PathValue("token"))
	if models.Is(err, models.NotFound) {
		return c.openSignInLink()
	}
	if err != nil {
		return err
	}
	c.visit = &visit
	c.allowFraming()
	switch {
	case visit.HeldWith(c.visitSecrets()): // the back button, or a second click
		return c.redirect(visit.Page)
	case !visit.Waiting():
		return c.showUsedLink()
	case visit.Embed && c.r.Method != http.MethodHead:
		return c.enterFrame(visit)
	case c.posted():
		return c.enter(visit, true)
	}
	return c.show(views.PortalPage(visit.AccountName), nil)
}

// enterFrame first tests whether the iframe can store cookies, by setting one and redirecting to itself.
func (c *requestContext) enterFrame(visit models.Visit) error {
	_, missing := c.r.Cookie(probeCookie)
	if missing == nil || c.query("cookie") == "set" {
		return c.enter(visit, missing == nil)
	}
	c.setVisitCookie(probeCookie, "1")
	return c.redirectTo(c.Store.BasePath() + c.r.URL.Path + "?cookie=set")
}

func (c *requestContext) enter(visit models.Visit, withCookie bool) error {
	if err := c.forgetEndedSession(); err != nil {
		return err
	}
	secret := ids.Token("")
	err := c.Store.EnterVisit(c.ctx, visit, secret)
	if models.Is(err, models.NotFound) {
		return c.showUsedLink()
	}
	if err != nil {
		return err
	}
	if !withCookie {
		return c.redirectTo(c.root() + "." + secret + visit.Page)
	}
	c.saveVisitCookie(visit, secret)
	return c.redirect(visit.Page)
}

func (c *requestContext) showUsedLink() error {
	c.render(http.StatusNotFound, views.VisitOverPage("This link no longer works", "It has expired or has already been used."))
	return nil
}

// openSignInLink handles the links that start a session instead of a visit: a user's sign-in link, and a portal link from
// a release that had no visits.
func (c *requestContext) openSignInLink() error {
	token := c.r.PathValue("token")
	subject, err := c.Store.PeekLink(c.ctx, models.ForPortal, token)
	if models.Is(err, models.NotFound) && c.session() != "" && !c.posted() { // the back button
		return c.redirect("/")
	}
	if models.Is(err, models.NotFound) {
		return c.showUsedLink()
	}
	if err != nil || !c.posted() {
		return c.show(views.SignInLinkPage(subject), err)
	}
	session, err := c.Store.EnterPortal(c.ctx, token)
	if err != nil {
		return err
	}
	return c.switchSession(session, "/")
}
