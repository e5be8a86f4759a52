package snippets

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
)

// recipe is how to verify an operator's format.
type recipe struct {
	formats.Signature
	// Values are read from headers. The first is the signature.
	Values []value
	// Parts are signed, in this order.
	Parts []part
	// Clock is the variable with the signed time, if there is one.
	Clock     string
	PerSecond int
}

type value struct {
	formats.Source
	Variable string
}

// part is a variable, literal text, or else the body.
type part struct{ Variable, Literal string }

// variables are names that mean nothing else in any of the languages.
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

func recipeOf(own *formats.Own) recipe {
	r := recipe{Signature: *own.Definition.Signature}
	named := map[string]string{}
	for i, source := range own.Sources {
		named[source.Name] = variables[source.Name]
		if named[source.Name] == "" {
			named[source.Name] = fmt.Sprint("value", i)
		}
		r.Values = append(r.Values, value{source, named[source.Name]})
	}
	for _, piece := range own.Content {
		r.Parts = append(r.Parts, part{Variable: named[piece.Name], Literal: piece.Literal})
	}
	clock, perSecond := own.Clock()
	r.Clock = named[clock.Name]
	r.PerSecond = perSecond
	return r
}

// HasPatterns reports whether any value is only a part of its header.
func (r recipe) HasPatterns() bool {
	return slices.ContainsFunc(r.Values, func(v value) bool { return v.Pattern != "" })
}

// Slashed is the pattern between slashes, as JavaScript and PHP write it.
func (v value) Slashed() string { return "/" + strings.ReplaceAll(v.Pattern, "/", `\/`) + "/" }
