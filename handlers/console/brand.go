package console

import (
	"io"
	"net/http"

	"github.com/sealpost/sealpost/internal/accent"
)

// serveAccent computes the stylesheet from the URL alone, so that the settings page can preview an unsaved colour.
func serveAccent(w http.ResponseWriter, r *http.Request) {
	colour, err := accent.Parse(r.URL.Query().Get("colour"))
	if err != nil {
		http.Error(w, "colour: "+err.Error(), http.StatusBadRequest)
		return
	}
	selector := ":root"
	if r.URL.Query().Has("preview") {
		selector = "#preview"
	}
	w.Header().Set("Content-Type", "text/css; charset=utf-8")
	w.Header().Set("Cache-Control", cacheForever)
	_, _ = io.WriteString(w, accent.PaletteOf(colour).CSS(selector))
}

// logoPolicy keeps an SVG logo from running scripts when its URL is opened directly.
const logoPolicy = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:; frame-ancestors 'none'"

func logoShow(c *requestContext) error {
	image, err := c.Store.Logo(c.ctx)
	if err != nil {
		return err
	}
	if len(image.Bytes) == 0 {
		return errNoPage
	}
	header := c.w.Header()
	header.Set("Content-Type", image.Type)
	header.Set("Content-Security-Policy", logoPolicy)
	header.Set("Content-Disposition", "attachment") // in case a proxy replaces the policy
	if c.query("v") == c.settings.LogoVersion {
		header.Set("Cache-Control", cacheForever)
	}
	_, _ = c.w.Write(image.Bytes)
	return nil
}
