package console

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"unicode"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// call is one request to the console.
type call struct {
	*server
	ctx     context.Context
	w       http.ResponseWriter
	r       *http.Request
	caller  models.Caller
	tenant  *models.Tenant // nil on a page that is about no account
	filters views.Filters

	settings models.Settings
	// visit is set for a portal visitor, and for a browser that is turned away from a visit.
	visit *models.Visit

	// upload is the file of a form that has one, and nil if none was chosen.
	upload []byte
	// original describes the values of the page's edit form: see merge.
	original string
	// visitFlash is the message that the handler has left for a visitor.
	visitFlash views.Flash
}

func (c *call) parseForm(limit int64) error {
	if c.uploading() { // only an admin may send that much: see parseUpload
		return nil
	}
	c.r.Body = http.MaxBytesReader(c.w, c.r.Body, limit)
	if err := c.r.ParseForm(); err != nil {
		return models.Errorf(models.Malformed, "the form is damaged, or larger than %d KiB", limit>>10)
	}
	return c.checkFormText()
}

func (c *call) checkFormText() error {
	for _, values := range c.r.PostForm {
		for _, value := range values {
			if !httpx.IsText(value) {
				return models.Errorf(models.Malformed, "the form contains a NUL or invalid UTF-8")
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

// embeddedPageSize keeps a frame, which is as high as its page, from taking over the page around it.
const embeddedPageSize = 20

func (c *call) page() models.PageRequest {
	page := models.PageRequest{Cursor: c.query("cursor")}
	if c.visit != nil && c.visit.Embed {
		page.Limit = embeddedPageSize
	}
	return page
}

// fromPage reports whether the request is a form that one of the console's pages has drawn.
func (c *call) fromPage() bool { return c.field(views.FormIDField) != "" }

// wants reports whether a script is asking for only this part of the page.
func (c *call) wants(part string) bool { return c.htmx() && c.query("part") == part }

// appending reports whether a script is asking for rows to add to a list.
func (c *call) appending() bool { return c.htmx() && c.query("append") != "" }

// refreshing reports whether a page is updating itself, which nobody has asked for.
func (c *call) refreshing() bool { return c.htmx() && c.query("live") != "" }

// words splits a field in which people list things.
func words(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) })
}

// optionalNumber reads a number that may be left empty.
func optionalNumber[T int | int64](field, text string) (*T, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return nil, nil //nolint:nilnil // empty is allowed
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return nil, models.InvalidField(field, "enter a whole number")
	}
	return new(T(n)), nil
}
