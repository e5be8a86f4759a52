package console

import (
	"fmt"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

const tickedKeysRevoked = "The keys that you ticked were revoked."

func (c *call) tickedKeys() []string { return c.r.PostForm["revoke"] }

// revokeTickedKeys revokes the keys selected in a user's edit or removal form. It returns text to append to that form's
// message.
func (c *call) revokeTickedKeys() (string, error) {
	if len(c.tickedKeys()) == 0 {
		return "", nil
	}
	return " " + tickedKeysRevoked, c.Store.RevokeKeys(c.ctx, c.caller, c.tickedKeys())
}

func (c *call) keysMadeBy(email string) (page views.UserKeys, err error) {
	page.Email = email
	page.Ticked = c.tickedKeys()
	page.Keys, page.Total, err = c.Store.KeysMadeBy(c.ctx, c.caller, email)
	return page, err
}

// keysPath identifies the user by e-mail address, so that it still works after they are removed.
func (c *call) keysPath(email string) string {
	var account string
	if c.tenant != nil {
		account = c.tenant.Account.Key
	}
	return views.In(account, views.UserKeysPath, "email", email)
}

// userKeys lists the keys that a user has made, and revokes those that are ticked.
func userKeys(c *call) (refusal error) {
	email := c.query("email")
	if c.posted() && len(c.tickedKeys()) > 0 {
		if err := c.Store.RevokeKeys(c.ctx, c.caller, c.tickedKeys()); err != nil {
			return err
		}
		return c.done(c.keysPath(email), tickedKeysRevoked)
	}
	if email == "" {
		return c.redirect(c.in("/admin/users"))
	}
	if c.posted() {
		refusal = models.Errorf(models.Invalid, "tick the keys to revoke")
	}
	page, err := c.keysMadeBy(email)
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		page.Problem = p
		return views.UserKeysPage(page)
	})
}

// offerKeys redirects after a user has lost access: to their API keys if any still work, or else to the list of users.
func (c *call) offerKeys(user models.User, message string) error {
	_, total, err := c.Store.KeysMadeBy(c.ctx, c.caller, user.Email)
	if err != nil {
		return err
	}
	if total == 0 {
		return c.done(c.in("/admin/users"), message)
	}
	return c.done(c.keysPath(user.Email), message)
}

// leaveAdmin is offerKeys for an admin who has given up their own access. They cannot open the keys page, so it only warns
// them.
func (c *call) leaveAdmin(self models.User, to, message string) error {
	_, total, err := c.Store.KeysMadeBy(c.ctx, c.caller, self.Email)
	if err != nil {
		return err
	}
	if total > 0 {
		message += fmt.Sprintf(" The API keys that you made (%d) still work, until an admin revokes them.", total)
	}
	return c.done(to, message)
}
