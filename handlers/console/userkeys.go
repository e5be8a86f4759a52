package console

import (
	"fmt"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

const selectedKeysRevoked = "The keys that you ticked were revoked."

func (c *requestContext) selectedKeys() []string { return c.r.PostForm["revoke"] }

// revokeSelectedKeys revokes the keys selected in a user's edit or removal form. It returns text to append to that form's
// message.
func (c *requestContext) revokeSelectedKeys() (string, error) {
	if len(c.selectedKeys()) == 0 {
		return "", nil
	}
	return " " + selectedKeysRevoked, c.Store.RevokeKeys(c.ctx, c.caller, c.selectedKeys())
}

func (c *requestContext) keysMadeBy(email string) (page views.UserKeys, err error) {
	page.Email = email
	page.Ticked = c.selectedKeys()
	page.Keys, page.Total, err = c.Store.KeysMadeBy(c.ctx, c.caller, email)
	return page, err
}

// keysPath identifies the user by e-mail address, so that it still works after they are removed.
func (c *requestContext) keysPath(email string) string {
	return views.In(c.account().Key, views.UserKeysPath, "email", email)
}

// userKeys lists the keys that a user has made, and revokes those that are ticked.
func userKeys(c *requestContext) (formErr error) {
	email := c.query("email")
	if c.posted() && len(c.selectedKeys()) > 0 {
		if err := c.Store.RevokeKeys(c.ctx, c.caller, c.selectedKeys()); err != nil {
			return err
		}
		return c.redirectWithMessage(c.keysPath(email), selectedKeysRevoked)
	}
	if email == "" {
		return c.redirect(c.accountPath("/admin/users"))
	}
	if c.posted() {
		formErr = models.Errorf(models.Invalid, "tick the keys to revoke")
	}
	page, err := c.keysMadeBy(email)
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		page.Problem = p
		return views.UserKeysPage(page)
	})
}

// redirectToKeys redirects after a user has lost access: to their API keys if any still work, or else to the list of users.
func (c *requestContext) redirectToKeys(user models.User, message string) error {
	_, total, err := c.Store.KeysMadeBy(c.ctx, c.caller, user.Email)
	if err != nil {
		return err
	}
	if total == 0 {
		return c.redirectWithMessage(c.accountPath("/admin/users"), message)
	}
	return c.redirectWithMessage(c.keysPath(user.Email), message)
}

// redirectFormerAdmin is redirectToKeys for an admin who has given up their own access. They cannot open the keys page, so it only warns
// them.
func (c *requestContext) redirectFormerAdmin(self models.User, to, message string) error {
	_, total, err := c.Store.KeysMadeBy(c.ctx, c.caller, self.Email)
	if err != nil {
		return err
	}
	if total > 0 {
		message += fmt.Sprintf(" The API keys that you made (%d) still work, until an admin revokes them.", total)
	}
	return c.redirectWithMessage(to, message)
}
