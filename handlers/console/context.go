package console

import (
	"context"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// requestContext holds one console request and what is known about it.
type requestContext struct {
	*server
	ctx     context.Context
	w       http.ResponseWriter
	r       *http.Request
	caller  models.Caller
	tenant  *models.Tenant // nil on a page that belongs to no account
	filters views.Filters
	// acrossAccounts is set on a page that has a tenant only for its navigation. searched is the account that its search is about.
	acrossAccounts bool
	searched       models.Account

	settings models.Settings
	// visit is set for a portal visitor, and also when the requested visit has ended or is someone else's.
	visit *models.Visit

	// upload is the uploaded file, or nil if none was chosen.
	upload []byte
	// original holds digests of the values that an edit form is rendered with: see merge.
	original string
	// visitFlash is the flash that the handler has set for a portal visitor.
	visitFlash views.Flash
}

func (c *requestContext) parseForm(limit int64) error {
	if c.uploading() { // only admins may upload: see parseUpload
		return nil
	}
	c.r.Body = http.MaxBytesReader(c.w, c.r.Body, limit)
	if err := c.r.ParseForm(); err != nil {
		return models.Errorf(models.Malformed, "the form is damaged, or larger than %d KiB", limit>>10)
	}
	return c.checkFormText()
}

func (c *requestContext) checkFormText() error {
	for _, values := range c.r.PostForm {
		for _, value := range values {
			if !httpx.IsText(value) {
				return models.Errorf(models.Malformed, "the form contains a NUL or invalid UTF-8")
			}
		}
	}
	return nil
}

func (c *requestContext) id() string { return c.r.PathValue("id") }
func (c *requestContext) query(name string) string {
	return strings.TrimSpace(c.r.URL.Query().Get(name))
}
func (c *requestContext) field(name string) string { return c.r.PostForm.Get(name) }
func (c *requestContext) posted() bool             { return c.r.Method == http.MethodPost }
func (c *requestContext) htmx() bool               { return c.r.Header.Get("HX-Request") == "true" }
func (c *requestContext) clientAddress() string    { return httpx.ClientAddress(c.r, c.TrustedProxies) }

// embeddedPageSize keeps lists short in an iframe, which grows to the height of its content.
const embeddedPageSize = 20

func (c *requestContext) pageRequest() models.PageRequest {
	page := models.PageRequest{Cursor: c.query("cursor")}
	if c.visit != nil && c.visit.Embed {
		page.Limit = embeddedPageSize
	}
	return page
}

// hasFormID reports whether the request is a form that the console rendered, as opposed to one from a script.
func (c *requestContext) hasFormID() bool { return c.field(views.FormIDField) != "" }

// wantsFragment reports whether htmx asks for only the named fragment of the page.
func (c *requestContext) wantsFragment(part string) bool { return c.htmx() && c.query("part") == part }

// appending reports whether htmx asks for more rows of a list.
func (c *requestContext) appending() bool { return c.htmx() && c.query("append") != "" }

// refreshing reports whether the request is a page's automatic refresh.
func (c *requestContext) refreshing() bool { return c.htmx() && c.query("live") != "" }
