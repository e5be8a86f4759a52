package console

import (
	"net/http"

	"github.com/sealpost/sealpost/models"
)

const (
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
		"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	maxForm       = 256 << 10
	maxPublicForm = 8 << 10
)

type handler func(*call) error

func (s *server) handle(pattern string, h handler) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Referrer-Policy", "same-origin")
		c := &call{server: s, ctx: r.Context(), w: w, r: r}
		if s.csrf.Check(r) != nil {
			c.fail(models.Errorf(models.Forbidden, "this form was sent from another site"))
			return
		}
		if err := h(c); err != nil {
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
		c.caller, err = s.Store.CallerOfSession(c.ctx, c.session())
		if models.Is(err, models.Unauthorized) {
			return c.toSignIn()
		}
		if err != nil {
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
	supportWithoutChoice := c.caller.Role == models.RoleSupport && c.query("account") == ""
	if models.Is(err, models.NotFound) || supportWithoutChoice {
		return nil, nil //nolint:nilnil // having no account is no error here
	}
	return tenant, err
}

// searchedAccount is the account that an owner searches. Staff search them all.
func searchedAccount(c *call) (*models.Tenant, error) {
	if c.caller.Can(models.ReadAll) {
		return anyAccount(c)
	}
	return chosenAccount(c)
}
