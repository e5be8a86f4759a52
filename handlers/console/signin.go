package console

import (
	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func home(c *requestContext) error {
	switch {
	case c.caller.Role == models.RoleSupport:
		return c.redirect("/search")
	case c.tenant == nil:
		return c.redirect("/accounts")
	}
	return c.redirect(c.accountPath("/overview"))
}

func signInShow(c *requestContext) error { return c.showSignIn(c.query("next"), nil) }

// showSignIn renders the sign-in page with any error but an internal one, so that the user can try again.
func (c *requestContext) showSignIn(next string, formErr error) error {
	page := views.SignIn{
		Email:       c.field("email"),
		Next:        next,
		CanReset:    c.Store.SendsMail(),
		SSO:         c.SSO != nil,
		NoPasswords: !c.Store.TakesPasswords(),
	}
	if formErr == nil || models.Is(formErr, models.Internal) {
		return c.show(views.SignInPage(page), formErr)
	}
	var status int
	status, page.Problem.Error = httpx.Refuse(c.w, c.r, c.Log, formErr)
	c.render(status, views.SignInPage(page))
	return nil
}

func signIn(c *requestContext) error {
	session, err := c.Store.SignIn(c.ctx, c.field("email"), c.field("password"), c.clientAddress())
	if err != nil {
		return c.showSignIn(c.field("next"), err)
	}
	return c.switchSession(session, localPath(c.field("next")))
}

func signOut(c *requestContext) error {
	if err := c.endVisits(); err != nil {
		return err
	}
	return c.switchSession("", "/login")
}

func setupShow(c *requestContext) error {
	_, err := c.Store.PeekLink(c.ctx, models.ForSetup, c.r.PathValue("token"))
	return c.show(views.SetupPage(models.SetupInput{AccountKey: "default"}, views.Problem{}), err)
}

func setupFinish(c *requestContext) error {
	in := models.SetupInput{
		Email:       c.field("email"),
		Password:    c.field("password"),
		AccountKey:  c.field("account"),
		AccountName: c.field("name"),

		PlatformName:   c.field("platform_name"),
		NoCertificates: c.field("certificates") == "no",
	}
	session, account, err := c.Store.Setup(c.ctx, c.r.PathValue("token"), in)
	if err != nil {
		return c.showForm(err, func(p views.Problem) templ.Component { return views.SetupPage(in, p) })
	}
	if err := c.setFlash(views.Flash{Message: "All is set up. Before customers come, choose your logo and the formats to offer under Settings."}); err != nil {
		return err
	}
	return c.switchSession(session, views.In(account, "/service-webhooks"))
}
