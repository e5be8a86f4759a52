package console

import (
	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/views"
)

func profileShow(c *requestContext) error { return c.showProfile(nil) }

func (c *requestContext) showProfile(formErr error) (err error) {
	if c.caller.UserID == 0 {
		return c.show(views.ProfilePage(views.Problem{}), formErr)
	}
	var page views.Profile
	if page.User, err = c.Store.Profile(c.ctx, c.caller); err != nil {
		return err
	}
	page.HasPassword = c.Store.AsksPassword(page.User)
	if page.RecoveryCodes, err = c.Store.RecoveryCodesLeft(c.ctx, c.caller); err != nil {
		return err
	}
	if page.Sessions, err = c.Store.Sessions(c.ctx, c.caller); err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		page.Problem = p
		return views.SecurityPage(page)
	})
}

func profileSave(c *requestContext) error {
	session, err := c.Store.ChangePassword(c.ctx, c.caller, c.field("current"), c.field("password"))
	if err != nil {
		return c.showProfile(err)
	}
	if err := c.setFlash(views.Flash{Message: "Your password was changed. Your other sessions have ended, as have your portal visits and the links that you made."}); err != nil {
		return err
	}
	return c.switchSession(session, c.accountPath("/profile"))
}

func sessionsEnd(c *requestContext) error {
	if err := c.Store.EndSessions(c.ctx, c.caller, c.field("session")); err != nil {
		return err
	}
	if c.field("session") == "" {
		return c.redirectWithMessage(c.accountPath("/profile"), "Your other sessions have ended, with their portal visits and the links that were made in them.")
	}
	return c.redirectWithMessage(c.accountPath("/profile"), "That session has ended, with its portal visits and the links that were made in it.")
}
