package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func withUser(h func(*call, models.User) error) handler {
	return func(c *call) error {
		user, err := c.Store.User(c.ctx, c.caller, c.r.PathValue("user"))
		if err != nil {
			return err
		}
		return h(c, user)
	}
}

// typedUser reads the form. It fails if a name in other_accounts is not that of an account.
func (c *call) typedUser() (form views.UserForm, err error) {
	form = views.UserForm{Email: c.field("email"), Role: c.field("role"), OtherAccounts: c.field("other_accounts")}
	keys := words(strings.Join(c.r.PostForm["accounts"], " "))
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
	return models.UserInput{Email: form.Email, Role: models.Role(form.Role), Accounts: words(form.Accounts)}
}

func (c *call) revealLink(to string, link models.Link, mailed bool) error {
	if link.URL == "" {
		return c.done(c.in(to), "The user was added. They sign in by single sign-on, with this address.")
	}
	message := "Pass this link on."
	if mailed {
		message = "This link is on its way by e-mail."
	}
	message += " It lets them choose a password, once, until " + link.ExpiresAt.Std().In(c.zone()).Format("2 Jan, 15:04 MST") + "."
	return c.reveal(c.in(to), message, link.URL)
}

func userList(c *call) error {
	form, refusal := c.typedUser()
	if refusal != nil {
		refusal = models.JoinProblems(c.Store.CheckEmail(form.Email), refusal)
	} else if c.posted() {
		var link models.Link
		link, refusal = c.Store.InviteUser(c.ctx, c.caller, userInputOf(form))
		if refusal == nil {
			return c.revealLink("/admin/users", link, c.Store.SendsMail())
		}
	}
	users, err := c.Store.Users(c.ctx, c.caller, c.query("q"), c.page())
	if err != nil {
		return err
	}
	removed, err := c.Store.RemovedKeyMakers(c.ctx, c.caller)
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		form.Problem = p
		form.NoPasswords = !c.Store.TakesPasswords()
		form.RemovedKeyMakers = strings.Join(removed, "\n")
		return views.UsersPage(users, form)
	})
}

func userEdit(c *call, user models.User) error {
	stored := views.UserForm{Role: string(cmp.Or(user.Role, user.GroupRole)), Accounts: joinKeys(user.Accounts)}
	form, refusal := c.typedUser()
	if !c.posted() {
		form = stored
		drawFrom(c, stored)
	} else if refusal = cmp.Or(merge(c, &form, stored), refusal); refusal == nil {
		in := userInputOf(form)
		in.Before = &user
		refusal = c.Store.UpdateUser(c.ctx, c.caller, user.UID, in)
		if refusal == nil {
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
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		form.Problem = p
		form.NoPasswords = !c.Store.TakesPasswords()
		return views.UserPage(user, form)
	})
}

// userSaved finishes a successful edit. If the user has lost access, it redirects to the API keys that they created.
func (c *call) userSaved(before models.User) error {
	revoked, err := c.revokeTickedKeys()
	if err != nil {
		return err
	}
	saved := "The changes were saved." + revoked
	after, err := c.Store.User(c.ctx, c.caller, before.UID)
	if err != nil {
		return err
	}
	if !after.HasLostAccess(before) {
		return c.done(c.in("/admin/users"), saved)
	}
	if before.ID == c.caller.UserID {
		now, err := c.Store.CallerOfSession(c.ctx, c.session())
		if err != nil {
			return err
		}
		if !now.Can(models.Administer) {
			return c.leaveAdmin(before, "/", "You are no longer an admin. Your role is now "+string(now.Role)+"."+revoked)
		}
	}
	return c.offerKeys(before, saved)
}

func userLink(c *call, user models.User) error {
	link, err := c.Store.PasswordLink(c.ctx, c.caller, user.Email)
	if err != nil {
		return err
	}
	return c.revealLink("/admin/users/"+user.UID, link, c.Store.SendsMail() && !user.Unverified())
}

func userDelete(c *call, user models.User) (refusal error) {
	if c.posted() {
		if refusal = c.Store.DeleteUser(c.ctx, c.caller, user.UID); refusal == nil {
			return c.userRemoved(user)
		}
	}
	keys, err := c.keysMadeBy(user.Email)
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		keys.Problem = p
		return views.RemoveUserPage(user, keys)
	})
}

func (c *call) userRemoved(user models.User) error {
	message := "The user was removed."
	if user.ID == c.caller.UserID {
		message = "You have removed yourself, and are signed out."
	}
	revoked, err := c.revokeTickedKeys()
	if err != nil {
		return err
	}
	message += revoked
	if user.ID != c.caller.UserID {
		return c.offerKeys(user, message)
	}
	if err := c.keepSession(""); err != nil {
		return err
	}
	return c.leaveAdmin(user, "/login", message)
}
