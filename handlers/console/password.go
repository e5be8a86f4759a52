package console

import (
	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func forgotShow(c *requestContext) error {
	if !c.Store.TakesPasswords() {
		return c.redirect("/login")
	}
	return c.show(views.ForgotPage("", views.Problem{}), nil)
}

func forgotSend(c *requestContext) error {
	err := c.Store.ForgotPassword(c.ctx, c.field("email"), c.clientAddress())
	if err == nil {
		return c.redirectWithMessage("/login", "If that address belongs to a user, a link is on its way.")
	}
	return c.showForm(err, func(p views.Problem) templ.Component { return views.ForgotPage(c.field("email"), p) })
}

func passwordShow(c *requestContext) error {
	email, err := c.Store.PeekLink(c.ctx, models.ForPassword, c.r.PathValue("token"))
	return c.show(views.PasswordPage(email, views.Problem{}), err)
}

func passwordSet(c *requestContext) error {
	email, err := c.Store.PeekLink(c.ctx, models.ForPassword, c.r.PathValue("token"))
	if err != nil {
		return err
	}
	session, err := c.Store.SetPasswordByLink(c.ctx, c.r.PathValue("token"), c.field("password"))
	if err == nil {
		return c.switchSession(session, "/")
	}
	return c.showForm(err, func(p views.Problem) templ.Component { return views.PasswordPage(email, p) })
}
