package snippets

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
)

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
		named[source.Name] = variables[source.Name]
		if named[source.Name] == "" {
			named[source.Name] = fmt.Sprint("value", i)
		}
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
