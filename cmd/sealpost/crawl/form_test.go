package crawl

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// form is a form of a page, as it would be sent untouched.
type form struct {
	action string
	posts  bool
	// hasButton is false for a form that the reader cannot send.
	hasButton bool
	values    url.Values
	options   url.Values
}

func attribute(n *html.Node, name string) (value string, found bool) {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val, true
		}
	}
	return "", false
}

// formsOf parses only the forms, which is far quicker than the page.
func formsOf(page Page) (forms []form) {
	for _, rest := range strings.Split(page.HTML, "<form")[1:] {
		source, _, _ := strings.Cut(rest, "</form>")
		document, err := html.Parse(strings.NewReader("<form" + source))
		if err != nil || !page.IsHTML() {
			continue
		}
		f := form{values: url.Values{}, options: url.Values{}}
		for n := range document.Descendants() {
			f.read(n)
		}
		f.action = cmp.Or(f.action, page.Path)
		forms = append(forms, f)
	}
	return forms
}

func (f *form) read(n *html.Node) {
	if n.Type != html.ElementNode {
		return
	}
	name, named := attribute(n, "name")
	value, _ := attribute(n, "value")
	kind, _ := attribute(n, "type")
	_, checked := attribute(n, "checked")
	switch {
	case n.Data == "form":
		method, _ := attribute(n, "method")
		f.posts = method == "post"
		f.action, _ = attribute(n, "action")
	case n.Data == "button":
		f.hasButton = f.hasButton || kind != "button"
	case !named:
	case n.Data == "textarea" && n.FirstChild != nil:
		f.values.Add(name, n.FirstChild.Data)
	case n.Data == "input" && (checked || kind != "checkbox" && kind != "radio"):
		f.values.Add(name, value)
	case n.Data == "select":
		for option := range n.Descendants() {
			value, isOption := attribute(option, "value")
			if _, selected := attribute(option, "selected"); isOption && (selected || !f.values.Has(name)) {
				f.values.Set(name, value)
			}
			if isOption {
				f.options.Add(name, value)
			}
		}
	}
}

// presets returns the addresses that a form of filters leads to: untouched, and with each option of each menu.
func (f form) presets() []string {
	path, _, _ := strings.Cut(f.action, "?")
	addresses := []string{path + "?" + f.values.Encode()}
	for _, name := range slices.Sorted(maps.Keys(f.options)) {
		for _, option := range f.options[name] {
			values := maps.Clone(f.values)
			values.Set(name, option)
			addresses = append(addresses, path+"?"+values.Encode())
		}
	}
	return addresses
}
