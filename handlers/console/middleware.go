package console

import (
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/models"
)

const (
	// contentPolicy must be completed with the value of frame-ancestors.
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
		"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors "
	maxForm       = 256 << 10
	maxPublicForm = 8 << 10
)

type handler func(*requestContext) error

// withMiddleware is the middleware of every page. It sets the security headers, loads the settings, checks for CSRF and renders
// the handler's error.
func (s *server) withMiddleware(h handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy+"'none'")
		w.Header().Set("Referrer-Policy", "same-origin")
		c := &requestContext{server: s, ctx: r.Context(), w: w, r: r}
		c.ctx = models.WithClient(c.ctx, models.Client{Address: c.clientAddress(), Agent: r.UserAgent()})
		if err := c.run(h); err != nil {
			c.showError(err)
		}
	}
}

func (c *requestContext) run(h handler) error {
	settings, err := c.Store.Settings(c.ctx)
	if err != nil {
		c.settings = *c.lastSettings.Load()
		return err
	}
	c.settings = settings
	c.lastSettings.Store(&settings)
	if c.csrf.Check(c.r) != nil {
		return models.Errorf(models.Forbidden, "this form was sent from another site")
	}
	return h(c)
}

// allowFraming lets the origins in the settings put the page in an iframe, if it belongs to an embedded visit.
func (c *requestContext) allowFraming() {
	if c.visit != nil && c.visit.Embed && len(c.settings.FrameAncestors) > 0 {
		c.w.Header().Set("Content-Security-Policy", contentPolicy+strings.Join(c.settings.FrameAncestors, " "))
	}
}

func (s *server) public(pattern string, h handler) {
	s.mux.HandleFunc(pattern, s.withMiddleware(func(c *requestContext) error {
		if err := c.parseForm(maxPublicForm); err != nil {
			return err
		}
		return c.runOnce(h)
	}))
}

// accountFinder returns the account that a request is about.
type accountFinder func(*requestContext) (*models.Tenant, error)

// beforeEnrolment marks the one route that is open to staff who must still set up a second factor.
const beforeEnrolment models.Permission = "set up a second factor"

// authenticated adds a route for users and portal visitors who have the permission.
func (s *server) authenticated(pattern string, need models.Permission, account accountFinder, h handler) {
	forStaff := need == models.ReadAll || need == models.Administer
	route := s.withMiddleware(func(c *requestContext) error {
		authErr := c.authenticate(account)
		if !forStaff {
			c.allowFraming()
		}
		if authErr == nil {
			authErr = c.authorize(need, account)
		}
		if authErr == nil {
			return c.serveForm(need, h)
		}
		if answered, err := c.replayIfRepeated(); answered || err != nil {
			return err
		}
		switch {
		case models.Is(authErr, models.Unauthorized):
			return c.rejectUnauthenticated(forStaff)
		case c.caller.MustEnrol():
			return c.redirect(enrolPath)
		}
		return authErr
	})
	s.mux.HandleFunc(pattern, route)
	s.inVisit.HandleFunc(pattern, route)
}

// authorize checks the caller's permission, and opens the page's account.
func (c *requestContext) authorize(need models.Permission, account accountFinder) (err error) {
	if need != beforeEnrolment {
		if err := c.caller.Need(need); err != nil {
			return err
		}
	}
	c.tenant, err = account(c)
	return err
}

// serveForm reads the request's form, if it has one, and runs the handler.
func (c *requestContext) serveForm(need models.Permission, h handler) (err error) {
	if c.uploading() && need == models.Administer {
		err = c.parseUpload()
	} else {
		err = c.parseForm(maxForm)
	}
	if err != nil {
		return err
	}
	return c.runOnce(h)
}

// authenticate sets the caller. Under /visit/KEY that is the visit's visitor. Elsewhere it is the signed-in user or, without a
// session cookie, the visitor of one of the browser's visits. A user whose session has ended must sign in again: otherwise
// their open tabs would silently continue as a visitor.
func (c *requestContext) authenticate(account accountFinder) (err error) {
	if c.visitKey() != "" {
		return c.joinVisit()
	}
	if session := c.session(); session != "" {
		c.caller, err = c.Store.CallerOfSession(c.ctx, session)
		return err
	}
	return c.chooseVisit(account)
}

// rejectUnauthenticated sends an unauthenticated visitor back to their platform, and anyone else to the sign-in page.
func (c *requestContext) rejectUnauthenticated(forStaff bool) error {
	hasReturnURL := c.visit != nil && c.visit.ReturnURL != "" && !forStaff
	if c.visitKey() != "" || hasReturnURL {
		return c.rejectVisit()
	}
	c.visit = nil
	return c.redirectToSignIn()
}

// form adds the GET and POST routes of a page that posts to itself.
func (s *server) form(path string, need models.Permission, account accountFinder, h handler) {
	s.authenticated("GET "+path, need, account, h)
	s.authenticated("POST "+path, need, account, h)
}

func noAccount(*requestContext) (*models.Tenant, error) { return nil, nil } //nolint:nilnil // the page has no navigation

// accountFromQuery is the account in the URL, or else the caller's first.
func accountFromQuery(c *requestContext) (*models.Tenant, error) {
	if key := c.query("account"); key != "" {
		return c.Store.Tenant(c.ctx, c.caller, key)
	}
	return c.Store.HomeAccount(c.ctx, c.caller)
}

// accountFromID is the account of the object in the path.
func accountFromID(c *requestContext) (*models.Tenant, error) {
	return c.Store.TenantOf(c.ctx, c.caller, c.id())
}

// optionalAccount is for pages that need an account only for their navigation.
func optionalAccount(c *requestContext) (*models.Tenant, error) {
	c.acrossAccounts = true
	tenant, err := accountFromQuery(c)
	supportWithoutChoice := c.caller.Role == models.RoleSupport && c.query("account") == ""
	if models.Is(err, models.NotFound) || supportWithoutChoice {
		return nil, nil //nolint:nilnil // having no account is no error here
	}
	return tenant, err
}

// searchedAccount is the account that an owner searches. Staff search them all.
func searchedAccount(c *requestContext) (*models.Tenant, error) {
	if c.caller.Can(models.ReadAll) {
		return optionalAccount(c)
	}
	return accountFromQuery(c)
}
