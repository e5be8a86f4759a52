package views

import (
	"fmt"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/static"
)

// icon is hidden from screen readers, so it always needs text or a label beside it.
func icon(name string) templ.Component {
	shapes, ok := static.Icon(name)
	if !ok {
		return templ.Raw("", fmt.Errorf("there is no icon %q", name))
	}
	return templ.Raw(`<svg class="icon" viewBox="0 0 24 24" aria-hidden="true">` + shapes + "</svg>")
}
