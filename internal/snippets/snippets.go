// Package snippets writes the code that verifies a format's signature, in four languages. The
// console, the docs and the tests that run the code all take it from here.
package snippets

//go:generate go run ./gen ../../docs/reference/snippets.md

import (
	"cmp"
	"embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"github.com/sealpost/sealpost/internal/formats"
)

//go:embed templates
var files embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"lower":    strings.ToLower,
	"quote":    strconv.Quote,
	"quotePHP": quotePHP,
}).ParseFS(files, "templates/*"))

// Snippet is a verifying function in one language.
type Snippet struct {
	Language string // the display name
	Syntax   string // the Markdown code fence's language
	Code     string
}

// For returns the format's snippets. A format without a signature has none.
func For(format *formats.Format) []Snippet {
	switch {
	case format.Unsigned():
		return nil
	case format.Own != nil:
		return render(".own.tmpl", newCustomFormat(format.Own))
	}
	return render(".tmpl", format)
}

// Ed25519 returns the snippets of the standard format that take a public key.
func Ed25519() []Snippet { return render(".ed25519.tmpl", formats.Standard) }

func render[T any](suffix string, data T) []Snippet {
	all := []Snippet{{Language: "Go", Syntax: "go"}, {Language: "Node", Syntax: "js"}, {Language: "Python", Syntax: "python"}, {Language: "PHP", Syntax: "php"}}
	for i := range all {
		var code strings.Builder
		if err := templates.ExecuteTemplate(&code, all[i].Syntax+suffix, data); err != nil {
			panic(err) // the templates are embedded, and tested with every kind of format
		}
		all[i].Code = code.String()
	}
	return all
}

// quotePHP writes a string literal. The other languages read Go's, since the text is ASCII.
func quotePHP(text string) string {
	if strings.ContainsAny(text, "\t\r\n") {
		return strings.ReplaceAll(strconv.Quote(text), "$", `\$`)
	}
	return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(text) + "'"
}

// customFormat is the template data for the snippets of a custom format.
type customFormat struct {
	formats.Signature
	// Values are read from headers. The first is the signature.
	Values []value
	// Parts are signed, in this order.
	Parts []signedPart
	// Clock is the variable with the signed time, if there is one.
	Clock     string
	PerSecond int
}

type value struct {
	formats.Source
	Variable string
}

// signedPart is a variable or literal text. If both are empty, it is the body.
type signedPart struct{ Variable, Literal string }

// variables maps placeholders to variable names that are not reserved in any of the languages.
var variables = map[string]string{
	"signature":   "got",
	"id":          "event",
	"delivery_id": "delivery",
	"type":        "kind",
	"account":     "account",
	"timestamp":   "occurred",
	"unix":        "seconds",
	"unix_ms":     "milliseconds",
}

func newCustomFormat(own *formats.Own) customFormat {
	r := customFormat{Signature: *own.Definition.Signature}
	named := map[string]string{}
	for i, source := range own.Sources {
		named[source.Name] = cmp.Or(variables[source.Name], fmt.Sprint("value", i))
		r.Values = append(r.Values, value{source, named[source.Name]})
	}
	for _, piece := range own.Content {
		r.Parts = append(r.Parts, signedPart{Variable: named[piece.Name], Literal: piece.Literal})
	}
	clock, perSecond := own.Clock()
	r.Clock = named[clock.Name]
	r.PerSecond = perSecond
	return r
}

// HasPatterns reports whether any value is only a part of its header.
func (r customFormat) HasPatterns() bool {
	return slices.ContainsFunc(r.Values, func(v value) bool { return v.Pattern != "" })
}

// Slashed is the pattern between slashes, as JavaScript and PHP write it.
func (v value) Slashed() string { return "/" + strings.ReplaceAll(v.Pattern, "/", `\/`) + "/" }
