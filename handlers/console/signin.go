package console

import (
	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func home(c *call) error {
	switch {
	case c.caller.Role == models.RoleSupport:
		return c.redirect("/search")
	case c.tenant == nil:
		return c.redirect("/accounts")
	}
	return c.redirect(c.in("/overview"))
}

func signInShow(c *call) error {
	return c.show(views.SignInPage(views.SignIn{Next: c.query("next"), CanReset: c.Store.SendsMail()}), nil)
}

func signIn(c *call) error {
	session, err := c.Store.SignIn(c.ctx, c.field("email"), c.field("password"), c.address())
	if err == nil {
		return c.switchSession(session, localPath(c.field("next")))
	}
	return c.showForm(err, func(p views.Problem) templ.Component {
		return views.SignInPage(views.SignIn{
			Email:    c.field("email"),
			Next:     c.field("next"),
			CanReset: c.Store.SendsMail(),
			Problem:  p,
		})
	})
}

func signOut(c *call) error {
	if err := c.endVisits(); err != nil {
		return err
	}
	return c.switchSession("", "/login")
}

func setupShow(c *call) error {
	_, err := c.Store.PeekLink(c.ctx, models.ForSetup, c.r.PathValue("token"))
	return c.show(views.SetupPage(models.SetupInput{AccountKey: "default"}, views.Problem{}), err)
}

func setupFinish(c *call) error {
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
