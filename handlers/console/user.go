package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func withUser(h func(*requestContext, models.User) error) handler {
	return func(c *requestContext) error {
		user, err := c.Store.User(c.ctx, c.caller, c.r.PathValue("user"))
		if err != nil {
			return err
		}
		return h(c, user)
	}
}

// postedUser reads the form. It fails if a name in other_accounts is not that of an account.
func (c *requestContext) postedUser() (form views.UserForm, err error) {
	form = views.UserForm{Email: c.field("email"), Role: c.field("role"), OtherAccounts: c.field("other_accounts")}
	keys := splitList(strings.Join(c.r.PostForm["accounts"], " "))
	for name := range strings.Lines(form.OtherAccounts) {
		if strings.TrimSpace(name) == "" {
			continue
		}
		var account models.Account
		if account, err = c.Store.AccountNamed(c.ctx, c.caller, "other_accounts", name); err != nil {
			break
		}
		keys = append(keys, account.Key)
	}
	form.Accounts = joinKeys(keys)
	return form, err
}

// joinKeys sorts the keys, so that merge sees the same text whatever their order on the page.
func joinKeys(keys []string) string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(keys))), " ")
}

func userInputOf(form views.UserForm) models.UserInput {
	return models.UserInput{Email: form.Email, Role: models.Role(form.Role), Accounts: splitList(form.Accounts)}
}

func (c *requestContext) redirectWithLink(to string, link models.Link, mailed bool) error {
	if link.URL == "" {
		return c.redirectWithMessage(c.accountPath(to), "The user was added. They sign in by single sign-on, with this address.")
	}
	message := "Pass this link on."
	if mailed {
		message = "This link is on its way by e-mail."
	}
	message += " It lets them choose a password, once, until " + link.ExpiresAt.Std().In(c.zone()).Format("2 Jan, 15:04 MST") + "."
	return c.redirectWithSecret(c.accountPath(to), message, link.URL)
}

func userList(c *requestContext) error {
	form, formErr := c.postedUser()
	if formErr != nil {
		formErr = models.JoinProblems(c.Store.CheckEmail(form.Email), formErr)
	} else if c.posted() {
		var link models.Link
		link, formErr = c.Store.InviteUser(c.ctx, c.caller, userInputOf(form))
		if formErr == nil {
			return c.redirectWithLink("/admin/users", link, c.Store.SendsMail())
		}
	}
	users, err := c.Store.Users(c.ctx, c.caller, c.query("q"), c.pageRequest())
	if err != nil {
		return err
	}
	removed, err := c.Store.RemovedKeyMakers(c.ctx, c.caller)
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		form.NoPasswords = !c.Store.TakesPasswords()
		form.RemovedKeyMakers = strings.Join(removed, "\n")
		return views.UsersPage(users, form)
	})
}

func userEdit(c *requestContext, user models.User) error {
	stored := views.UserForm{Role: string(cmp.Or(user.Role, user.GroupRole)), Accounts: joinKeys(user.Accounts)}
	form, formErr := c.postedUser()
	if !c.posted() {
		form = stored
		recordOriginal(c, stored)
	} else if formErr = cmp.Or(merge(c, &form, stored), formErr); formErr == nil {
		in := userInputOf(form)
		in.Before = &user
		formErr = c.Store.UpdateUser(c.ctx, c.caller, user.UID, in)
		if formErr == nil {
			return c.userSaved(user)
		}
	}
	if user.ID == c.caller.UserID {
		keys, err := c.keysMadeBy(user.Email)
		if err != nil {
			return err
		}
		form.OwnKeys = &keys
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		form.NoPasswords = !c.Store.TakesPasswords()
		return views.UserPage(user, form)
	})
}

// userSaved finishes a successful edit. If the user has lost access, it redirects to the API keys that they created.
func (c *requestContext) userSaved(before models.User) error {
	revoked, err := c.revokeSelectedKeys()
	if err != nil {
		return err
	}
	saved := "The changes were saved." + revoked
	after, err := c.Store.User(c.ctx, c.caller, before.UID)
	if err != nil {
		return err
	}
	if !after.HasLostAccess(before) {
		return c.redirectWithMessage(c.accountPath("/admin/users"), saved)
	}
	if before.ID == c.caller.UserID {
		now, err := c.Store.CallerOfSession(c.ctx, c.session())
		if err != nil {
			return err
		}
		if !now.Can(models.Administer) {
			return c.redirectFormerAdmin(before, "/", "You are no longer an admin. Your role is now "+string(now.Role)+"."+revoked)
		}
	}
	return c.redirectToKeys(before, saved)
}

func userLink(c *requestContext, user models.User) error {
	link, err := c.Store.PasswordLink(c.ctx, c.caller, user.Email)
	if err != nil {
		return err
	}
	return c.redirectWithLink("/admin/users/"+user.UID, link, c.Store.SendsMail() && !user.Unverified())
}

func userDelete(c *requestContext, user models.User) (formErr error) {
	if c.posted() {
		if formErr = c.Store.DeleteUser(c.ctx, c.caller, user.UID); formErr == nil {
			return c.userRemoved(user)
		}
	}
	keys, err := c.keysMadeBy(user.Email)
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		keys.Problem = p
		return views.RemoveUserPage(user, keys)
	})
}

func (c *requestContext) userRemoved(user models.User) error {
	message := "The user was removed."
	if user.ID == c.caller.UserID {
		message = "You have removed yourself, and are signed out."
	}
	revoked, err := c.revokeSelectedKeys()
	if err != nil {
		return err
	}
	message += revoked
	if user.ID != c.caller.UserID {
		return c.redirectToKeys(user, message)
	}
	if err := c.setSessionCookie(""); err != nil {
		return err
	}
	return c.redirectFormerAdmin(user, "/login", message)
}
