package console

import (
	"fmt"
	"strings"
	"time"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/onetime"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

const enrolPath = "/profile/second-factor"

// codeEnter is the second step of a sign-in.
func codeEnter(c *requestContext) error {
	next := localPath(c.query("next"))
	waiting, err := c.Store.AwaitsCode(c.ctx, c.session())
	switch {
	case err != nil:
		return err
	case !waiting && c.posted():
		return c.showSignIn(next, models.Errorf(models.Unauthorized, "that took too long; sign in again"))
	case !waiting:
		return c.redirect(next)
	case !c.posted():
		return c.showForm(nil, views.CodePage)
	}
	session, err := c.Store.EnterCode(c.ctx, c.session(), c.field("code"))
	if err != nil {
		return c.showForm(err, views.CodePage)
	}
	if onetime.IsRecoveryCode(c.field("code")) {
		if err := c.setFlash(views.Flash{Message: c.codesLeft(session)}); err != nil {
			return err
		}
	}
	return c.switchSession(session, next)
}

// codesLeft leaves out the count on an error. The code is already used up, so the sign-in must not fail.
func (c *requestContext) codesLeft(session string) string {
	const used, advice = "That recovery code is now used up. ", "You can make new ones on your profile."
	caller, err := c.Store.CallerOfSession(c.ctx, session)
	if err != nil {
		return used + advice
	}
	left, err := c.Store.RecoveryCodesLeft(c.ctx, caller)
	if err != nil {
		return used + advice
	}
	return fmt.Sprintf("%sYou have %d left. %s", used, left, advice)
}

// enrolCookie keeps the proposed secret across reloads. Phones often reload the page after a switch to the authenticator
// app.
const (
	enrolCookie = "sealpost_enrol"
	enrolLife   = 15 * time.Minute
)

func (c *requestContext) proposedSecret(user models.User) (string, error) {
	cookie := c.cookie(enrolCookie)
	if secret, _ := cookie.Values["secret"].(string); cookie.Values["user"] == user.UID {
		return secret, nil
	}
	secret := onetime.NewSecret()
	cookie.Values["user"] = user.UID
	cookie.Values["secret"] = secret
	cookie.Options.MaxAge = int(enrolLife.Seconds())
	return secret, cookie.Save(c.r, c.w)
}

// enrol sets up a second factor. The secret is kept in the browser, and stored only once the user has entered a valid
// code.
func enrol(c *requestContext) error {
	user, err := c.Store.Profile(c.ctx, c.caller)
	if err != nil {
		return err
	}
	if user.HasSecondFactor() {
		return c.redirect("/profile")
	}
	page := views.Enrolment{Secret: c.field("secret"), AsksPassword: c.Store.AsksPassword(user)}
	if !onetime.IsSecret(page.Secret) {
		if page.Secret, err = c.proposedSecret(user); err != nil {
			return err
		}
	}
	var formErr error
	if c.posted() {
		var codes []string
		codes, formErr = c.Store.Enrol(c.ctx, c.caller, models.Enrolment{Secret: page.Secret, Code: c.field("code"), Password: c.field("current")})
		if formErr == nil {
			c.dropCookie(c.cookie(enrolCookie))
			return c.redirectWithCodes("Your second factor is set up, and your other sessions have ended.", codes)
		}
	}
	const pixels = 400 // twice the displayed size
	if page.QRCode, err = onetime.QRCode(page.Secret, c.settings.Product(), user.Email, pixels); err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		page.Problem = p
		return views.EnrolPage(page)
	})
}

func (c *requestContext) redirectWithCodes(message string, codes []string) error {
	message += " Keep these recovery codes somewhere safe. Each signs you in once, without your phone."
	return c.redirectWithSecret(c.accountPath("/profile"), message, strings.Join(codes, "\n"))
}

// confirmWithCode renders a confirmation page that asks for a second-factor code, and calls do when it is posted.
func (c *requestContext) confirmWithCode(page views.Confirmation, do func(code string) error) error {
	if _, err := c.Store.Profile(c.ctx, c.caller); err != nil {
		return err
	}
	page.Back = c.accountPath("/profile")
	page.AsksCode = true
	return c.confirm(page, func() error { return do(c.field("code")) })
}

func recoveryCodesReplace(c *requestContext) error {
	page := views.Confirmation{Title: "Make new recovery codes?", Consequence: "The ones that you have now stop working.", Button: "Make new codes"}
	return c.confirmWithCode(page, func(code string) error {
		codes, err := c.Store.NewRecoveryCodes(c.ctx, c.caller, code)
		if err != nil {
			return err
		}
		return c.redirectWithCodes("Your old recovery codes no longer work.", codes)
	})
}

func ownSecondFactorRemove(c *requestContext) error {
	page := views.Confirmation{
		Title:       "Remove your second factor?",
		Consequence: "Your app's codes and your recovery codes stop working. To move to a new phone, remove it and set it up again.",
		Button:      "Remove second factor",
	}
	return c.confirmWithCode(page, func(code string) error {
		if err := c.Store.RemoveOwnSecondFactor(c.ctx, c.caller, code); err != nil {
			return err
		}
		return c.redirectWithMessage(c.accountPath("/profile"), "Your second factor was removed.")
	})
}

func secondFactorRemove(c *requestContext, user models.User) error {
	page := views.Confirmation{
		Title:       "Remove the second factor of " + user.Email + "?",
		Consequence: "They are signed out, and can then sign in without a code. Make sure that it is really they who have asked for this.",
		Button:      "Remove second factor",
		Back:        c.accountPath("/admin/users/" + user.UID),
	}
	return c.confirm(page, func() error {
		if err := c.Store.RemoveSecondFactor(c.ctx, c.caller, user.UID); err != nil {
			return err
		}
		return c.redirectWithMessage(page.Back, "Their second factor was removed.")
	})
}

func secondFactorRequire(c *requestContext) error {
	required := c.field("required") != ""
	if _, err := c.Store.UpdateSettings(c.ctx, c.caller, models.SettingsInput{RequireSecondFactor: models.Given(required)}); err != nil {
		return err
	}
	if required {
		return c.redirectWithMessage(c.accountPath("/admin/users"), "Admins and support staff must now have a second factor.")
	}
	return c.redirectWithMessage(c.accountPath("/admin/users"), "A second factor is now optional.")
}
