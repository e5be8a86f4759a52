package console_test

import (
	"cmp"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// htmlForm is a form of a page, with the values that a browser would send.
type htmlForm struct {
	action string
	values url.Values
	// controls names all that a person can change, ticked or not. prefilled means that one holds text.
	controls  []string
	prefilled bool
	// texts are the controls that take text, and passwords those that hide it.
	texts, passwords []string
	// restored are the controls that the back button fills with their earlier values.
	restored []string
}

var (
	pathParameter = regexp.MustCompile(`\{\w+\}`)
	origin        = regexp.MustCompile(`^http://[^/]+`)
)

// formTo finds the page's first form that posts to a route, such as "POST /keys/{key}/revoke".
func formTo(t *testing.T, page Page, route string) htmlForm {
	t.Helper()
	target := regexp.MustCompile(`^(/visit/[^/]+)?` + pathParameter.ReplaceAllString(strings.TrimPrefix(route, "POST "), `[^/]+`) + `(\?|$)`)
	document, err := html.Parse(strings.NewReader(page.HTML))
	Must(t, err)
	for node := range document.Descendants() {
		action := cmp.Or(attribute(node, "action"), origin.ReplaceAllString(page.Path, ""))
		if node.Data == "form" && attribute(node, "method") == "post" && target.MatchString(action) {
			return readForm(node, action)
		}
	}
	t.Fatalf("%s has no form for %s: %d %.600s", page.Path, route, page.Status, page.Words())
	return htmlForm{}
}

func readForm(form *html.Node, action string) htmlForm {
	f := htmlForm{action: action, values: url.Values{}}
	for node := range form.Descendants() {
		name, kind, value := attribute(node, "name"), attribute(node, "type"), attribute(node, "value")
		if name == "" || node.Data == "button" {
			continue
		}
		if kind != "hidden" && !slices.Contains(f.controls, name) {
			f.controls = append(f.controls, name)
		}
		if kind != "hidden" && kind != "file" && !hasAttribute(node, "autocomplete") {
			f.restored = append(f.restored, name)
		}
		switch {
		case kind == "password":
			f.passwords = append(f.passwords, name)
		case node.Data == "textarea", slices.Contains([]string{"text", "url", "email", "number"}, kind):
			f.texts = append(f.texts, name)
		}
		switch {
		case node.Data == "select":
			value = chosenOption(node)
		case kind == "file", (kind == "checkbox" || kind == "radio") && !hasAttribute(node, "checked"):
			continue
		case node.Data == "textarea" && node.FirstChild != nil:
			value = strings.ReplaceAll(node.FirstChild.Data, "\n", "\r\n")
		}
		f.prefilled = f.prefilled || value != "" && node.Data != "select" && !slices.Contains([]string{"hidden", "checkbox", "radio"}, kind)
		f.values.Add(name, value)
	}
	return f
}

func chosenOption(list *html.Node) string {
	options := slices.DeleteFunc(slices.Collect(list.Descendants()), func(n *html.Node) bool { return n.Data != "option" })
	selected := slices.IndexFunc(options, func(n *html.Node) bool { return hasAttribute(n, "selected") })
	return attribute(options[max(selected, 0)], "value")
}

func attribute(node *html.Node, name string) string {
	for _, a := range node.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

func hasAttribute(node *html.Node, name string) bool {
	return slices.ContainsFunc(node.Attr, func(a html.Attribute) bool { return a.Key == name })
}

// untick is the value that leaves a field out.
const untick = "\x00"

// with fills in pairs of a name and a value. A name that is given twice gets both.
func (f htmlForm) with(pairs ...string) htmlForm {
	f.values = maps.Clone(f.values)
	for pair := range slices.Chunk(pairs, 2) {
		f.values.Del(pair[0])
	}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != untick {
			f.values.Add(pair[0], pair[1])
		}
	}
	return f
}

// send posts the form to a node, and follows the redirects.
func (f htmlForm) send(v Visitor, node *Server) Page {
	var pairs []string
	for name, values := range f.values {
		for _, value := range values {
			pairs = append(pairs, name, value)
		}
	}
	v.Base = node.URL
	return v.Submit(f.action, pairs...)
}
