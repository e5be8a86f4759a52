package console

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/weburl"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// account returns the zero value on a page that belongs to no account.
func (c *requestContext) account() models.Account {
	if c.tenant == nil {
		return models.Account{}
	}
	return c.tenant.Account
}

// accountPath adds the current account to a console path.
func (c *requestContext) accountPath(path string) string { return views.In(c.account().Key, path) }

// show renders a page if err, the error from loading its data, is nil. It returns err.
func (c *requestContext) show(component templ.Component, err error) error {
	if err == nil {
		c.render(http.StatusOK, component)
	}
	return err
}

func (c *requestContext) render(status int, component templ.Component) {
	shell := views.Shell{
		Caller:     c.caller,
		Account:    c.account(),
		URL:        c.r.URL,
		Now:        c.Store.Now(),
		PublicURL:  c.Store.URL(""),
		Base:       c.Store.BasePath(),
		Root:       c.root(),
		Zone:       c.zone(),
		ZoneChoice: c.zoneChoice(),
		Filters:    c.filters,
		Settings:   c.settings,
		Visit:      c.visit,
		SendsMail:  c.Store.SendsMail(),
		Original:   cmp.Or(c.original, c.field(views.OriginalField)), // a preview keeps the posted digests
	}
	if status < http.StatusInternalServerError {
		shell.Pauses = c.pausesInForce()
	}
	if c.hasFormID() {
		shell.Entered = c.r.PostForm
	}
	if !c.htmx() { // a refresh in another tab must not consume the flash
		shell.Flash = c.takeFlash()
	}
	if !c.htmx() && c.caller.HasSeveralAccounts() && status < http.StatusInternalServerError {
		shell.Choices = c.accountChoices()
	}
	if !c.htmx() && c.caller.Can(models.Administer) && status < http.StatusInternalServerError {
		shell.Retentions, _ = c.Store.WaitingRetentions(c.ctx, c.caller) // the page works without them
	}
	c.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	c.w.WriteHeader(status)
	ctx := views.WithShell(context.WithoutCancel(c.ctx), shell) // templ renders nothing once the deadline has passed
	if err := component.Render(ctx, c.w); err != nil && c.ctx.Err() == nil {
		c.Log.Warn("a page was cut short", "route", c.r.Pattern, "error", err)
	}
}

// showForm renders a form. An err that the user can fix is shown in the form, and any other is returned.
func (c *requestContext) showForm(err error, form func(views.Problem) templ.Component) error {
	if err == nil {
		return c.show(form(views.Problem{}), nil)
	}
	if models.Is(err, models.Internal) || models.Is(err, models.NotFound) || models.Is(err, models.Forbidden) {
		return err
	}
	status, e := httpx.Refuse(c.w, c.r, c.Log, err)
	c.render(status, form(views.Problem{Error: e}))
	return nil
}

// confirm renders a confirmation page, and calls do when it is posted. do must write the response if it succeeds.
func (c *requestContext) confirm(page views.Confirmation, do func() error) (err error) {
	if c.posted() {
		if err = do(); err == nil {
			return nil
		}
	}
	return c.showForm(err, func(p views.Problem) templ.Component {
		page.Problem = p
		return views.ConfirmPage(page)
	})
}

func (c *requestContext) showError(err error) {
	status, e := httpx.Refuse(c.w, c.r, c.Log, err)
	message := e.Message
	if status == http.StatusNotFound && (c.posted() || c.refreshing()) {
		message += ". It may have been removed since this page was loaded"
	}
	if !c.htmx() {
		c.render(status, views.ErrorPage(status, message))
		return
	}
	// An error must not replace what the request was meant to update.
	c.w.Header().Set("HX-Retarget", "#notice")
	c.w.Header().Set("HX-Reselect", "p")
	if c.refreshing() && status != http.StatusNotFound {
		c.w.Header().Set("HX-Reswap", "none") // the user did not ask for the refresh, so show no error
	} else {
		c.w.Header().Set("HX-Reswap", "innerHTML show:top")
	}
	c.render(status, views.ErrorNotice(message))
}

// redirect takes a console path, and adds the public URL's path and the visit's.
func (c *requestContext) redirect(path string) error { return c.redirectTo(c.root() + path) }

// redirectTo takes a complete URL or path. It makes htmx load the whole page too.
func (c *requestContext) redirectTo(to string) error {
	if c.htmx() {
		c.w.Header().Set("HX-Redirect", to)
		c.w.WriteHeader(http.StatusNoContent)
	} else {
		http.Redirect(c.w, c.r, to, http.StatusSeeOther)
	}
	return nil
}

// redirectWithMessage redirects after a successful form, to a page that shows the message.
func (c *requestContext) redirectWithMessage(to, message string) error {
	return c.redirectWithSecret(to, message, "")
}

func (c *requestContext) redirectToSignIn() error {
	next := c.r.URL
	if c.htmx() || c.posted() { // return to the page, not to an htmx fragment or a POST route
		next = c.referrer()
	}
	path := "/login"
	if next.RequestURI() != "/" {
		path += "?next=" + url.QueryEscape(next.RequestURI())
	}
	if c.hasFormID() && !c.htmx() { // a redirect would lose what was entered
		c.render(http.StatusUnauthorized, views.SignedOutPage(path))
		return nil
	}
	return c.redirect(path)
}

// referrer returns the console page that the request came from, or an empty URL.
func (c *requestContext) referrer() *url.URL {
	from, err := url.Parse(c.r.Referer())
	if err != nil {
		return &url.URL{}
	}
	path, ours := httpx.CutPath(from.Path, c.Store.BasePath())
	if !ours {
		return &url.URL{}
	}
	return &url.URL{Path: path, RawQuery: from.RawQuery}
}

// localPath keeps a "next" parameter from redirecting out of the console or the visit.
func localPath(next string) string {
	path, err := weburl.Path(next)
	if err != nil {
		return "/"
	}
	return path
}
