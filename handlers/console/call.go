package console

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

const (
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	maxForm       = 256 << 10
	maxPublicForm = 8 << 10
)

// call is one request to the console.
type call struct {
	*server
	ctx    context.Context
	w      http.ResponseWriter
	r      *http.Request
	caller models.Caller
	tenant *models.Tenant // nil on a page that is about no account
}

type handler func(*call) error

func (s *server) handle(pattern string, h handler) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Referrer-Policy", "same-origin")
		c := &call{server: s, ctx: r.Context(), w: w, r: r}
		if s.csrf.Check(r) != nil {
			c.fail(models.Errorf(models.Forbidden, "this form was sent from another site"))
		} else if err := h(c); err != nil {
			c.fail(err)
		}
	})
}

func (s *server) public(pattern string, h handler) {
	s.handle(pattern, func(c *call) error {
		if err := c.parseForm(maxPublicForm); err != nil {
			return err
		}
		return h(c)
	})
}

// private adds a route for those who are signed in and have the permission.
func (s *server) private(pattern string, need models.Permission, account func(*call) (*models.Tenant, error), h handler) {
	s.handle(pattern, func(c *call) (err error) {
		if c.caller, err = s.Store.CallerOfSession(c.ctx, c.session()); models.Is(err, models.Unauthorized) {
			return c.toSignIn()
		} else if err != nil {
			return err
		}
		if err := c.caller.Need(need); err != nil {
			return err
		}
		if c.tenant, err = account(c); err != nil {
			return err
		}
		if err := c.parseForm(maxForm); err != nil {
			return err
		}
		return h(c)
	})
}

// form adds a page that posts to itself.
func (s *server) form(path string, need models.Permission, account func(*call) (*models.Tenant, error), h handler) {
	s.private("GET "+path, need, account, h)
	s.private("POST "+path, need, account, h)
}

// chosenAccount is the account in the URL, or else the caller's first.
func chosenAccount(c *call) (*models.Tenant, error) {
	if key := c.query("account"); key != "" {
		return c.Store.Tenant(c.ctx, c.caller, key)
	}
	return c.Store.HomeAccount(c.ctx, c.caller)
}

// objectAccount is the account of the object in the path.
func objectAccount(c *call) (*models.Tenant, error) { return c.Store.TenantOf(c.ctx, c.caller, c.id()) }

// anyAccount is for pages that need an account only for their navigation.
func anyAccount(c *call) (*models.Tenant, error) {
	tenant, err := chosenAccount(c)
	if models.Is(err, models.NotFound) || c.caller.Role == models.RoleSupport && c.query("account") == "" {
		return nil, nil //nolint:nilnil // having no account is no error here
	}
	return tenant, err
}

func (c *call) parseForm(limit int64) error {
	c.r.Body = http.MaxBytesReader(c.w, c.r.Body, limit)
	if err := c.r.ParseForm(); err != nil {
		return models.Errorf(models.Malformed, "the form is damaged, or larger than %d KiB", limit>>10)
	}
	for _, values := range c.r.PostForm {
		for _, value := range values {
			if !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
				return models.Errorf(models.Malformed, "the form holds a NUL or invalid UTF-8")
			}
		}
	}
	return nil
}

func (c *call) id() string               { return c.r.PathValue("id") }
func (c *call) query(name string) string { return strings.TrimSpace(c.r.URL.Query().Get(name)) }
func (c *call) field(name string) string { return c.r.PostForm.Get(name) }
func (c *call) posted() bool             { return c.r.Method == http.MethodPost }
func (c *call) htmx() bool               { return c.r.Header.Get("HX-Request") == "true" }
func (c *call) address() string          { return httpx.ClientAddress(c.r, c.TrustedProxies) }
func (c *call) page() models.PageRequest { return models.PageRequest{Cursor: c.query("cursor")} }

// words splits a field in which people list things.
func words(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) })
}

// optionalNumber reads a number that may be left empty.
func optionalNumber[T int | int64](field, text string) (*T, error) {
	if text = strings.TrimSpace(text); text == "" {
		return nil, nil //nolint:nilnil // empty is allowed
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return nil, models.InvalidField(field, "must be a whole number")
	}
	return new(T(n)), nil
}

// in returns a path within the current account.
func (c *call) in(path string) string {
	if c.tenant == nil {
		return path
	}
	return views.In(c.tenant.Account.Key, path)
}

// show renders a page, unless the call that fetched its content failed.
func (c *call) show(component templ.Component, err error) error {
	if err == nil {
		c.render(http.StatusOK, component)
	}
	return err
}

func (c *call) render(status int, component templ.Component) {
	shell := views.Shell{Caller: c.caller, URL: c.r.URL, Now: c.Store.Now(), PublicURL: c.Store.URL("")}
	if c.tenant != nil {
		shell.Account = c.tenant.Account
	}
	if !c.htmx() { // a refresh in another tab must not swallow the message
		shell.Flash = c.takeFlash()
	}
	c.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	c.w.WriteHeader(status)
	if err := component.Render(views.WithShell(c.ctx, shell), c.w); err != nil && c.ctx.Err() == nil {
		c.Log.Warn("a page was cut short", "route", c.r.Pattern, "error", err)
	}
}

// retry shows a form again with what was wrong, when that is something the person can mend.
func (c *call) retry(err error, form func(views.Problem) templ.Component) error {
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

func (c *call) fail(err error) {
	status, e := httpx.Refuse(c.w, c.r, c.Log, err)
	if !c.htmx() {
		c.render(status, views.ErrorPage(status, e.Message))
		return
	}
	// An error must not replace what the request was meant to update.
	c.w.Header().Set("HX-Retarget", "#notice")
	c.w.Header().Set("HX-Reselect", "p")
	c.w.Header().Set("HX-Reswap", map[bool]string{true: "innerHTML show:top", false: "none"}[c.posted()])
	c.render(status, views.ErrorNotice(e.Message))
}

// redirect leads to a whole page, also from an htmx request.
func (c *call) redirect(to string) error {
	if c.htmx() {
		c.w.Header().Set("HX-Redirect", to)
		c.w.WriteHeader(http.StatusNoContent)
	} else {
		http.Redirect(c.w, c.r, to, http.StatusSeeOther)
	}
	return nil
}

// done ends a form that worked: it leads to a page that shows the message.
func (c *call) done(to, message string) error { return c.reveal(to, message, "") }

func (c *call) toSignIn() error {
	next := c.r.URL
	if c.htmx() || c.posted() { // come back to the page, not to its fragment or its form's target
		next, _ = url.Parse(c.r.Referer())
	}
	if next == nil || next.RequestURI() == "/" {
		return c.redirect("/login")
	}
	return c.redirect("/login?next=" + url.QueryEscape(next.RequestURI()))
}

// localPath keeps a "next" parameter from leading to another site.
func localPath(next string) string {
	if u, err := url.Parse(next); err != nil || u.Host != "" || !strings.HasPrefix(next, "/") || strings.HasPrefix(next, "//") || strings.Contains(next, `\`) {
		return "/"
	}
	return next
}
