// Package snippets writes the code that verifies a format's signature, in four languages. The
// console, the docs and the tests that run the code all take it from here.
package snippets

//go:generate go run ./gen ../../docs/snippets.md

import (
	"embed"
	"strings"
	"text/template"

	"github.com/sealpost/sealpost/internal/formats"
)

//go:embed templates
var files embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{"lower": strings.ToLower}).ParseFS(files, "templates/*"))

// Snippet is a verifying function in one language.
type Snippet struct {
	Language string // as people write it
	Syntax   string // as Markdown does
	Code     string
}

// For returns the format's snippets.
func For(format *formats.Format) []Snippet {
	all := []Snippet{{Language: "Go", Syntax: "go"}, {Language: "Node", Syntax: "js"}, {Language: "Python", Syntax: "python"}, {Language: "PHP", Syntax: "php"}}
	for i := range all {
		var code strings.Builder
		if err := templates.ExecuteTemplate(&code, all[i].Syntax+".tmpl", format); err != nil {
			panic(err) // the templates are embedded, and tested with every format
		}
		all[i].Code = code.String()
	}
	return all
}
