package formats

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/placeholder"
)

// Source says in which header the receiver of a custom format finds the value of a placeholder.
type Source struct {
	Name, Header string
	// Pattern is a regular expression that captures the value. It is empty when the value is the whole header.
	Pattern string
}

// valuePatterns match the value of each placeholder, in a syntax that all snippet languages support. Event data and an
// entity id can be any text, so they have no pattern, and need a header of their own to be signed.
var valuePatterns = map[string]string{
	unixName:         `[0-9]+`,
	unixMillisName:   `[0-9]+`,
	"id":             `\w+`,
	"uid":            `[\w.:-]+`,
	"timestamp_unix": `[0-9]+`,
	deliveryIDName:   `\w+`,
	"account":        `[\w.-]+`,
	"type":           `[\w.:/-]+`,
	"timestamp":      `[0-9T:.-]+Z`,
	signatureName:    `.+`,
}

func (s Source) find(header http.Header) string {
	value := header.Get(s.Header)
	if s.Pattern == "" {
		return value
	}
	if match := regexp.MustCompile(s.Pattern).FindStringSubmatch(value); match != nil {
		return match[1]
	}
	return ""
}

// source returns false if the header lacks the placeholder, or mixes it with one that has no pattern.
func (h ownHeader) source(name string) (Source, bool) {
	source := Source{Name: name, Header: h.name}
	at := slices.Index(h.text, placeholder.Piece{Name: name})
	if at < 0 || len(h.text) == 1 {
		return source, at == 0
	}
	for i, piece := range h.text {
		switch {
		case piece.Name != "" && valuePatterns[piece.Name] == "":
			return source, false
		case i == at:
			source.Pattern += "(" + valuePatterns[name] + ")"
		default:
			source.Pattern += regexp.QuoteMeta(piece.Literal) + valuePatterns[piece.Name]
		}
	}
	source.Pattern = "^" + source.Pattern + "$"
	return source, true
}

// source finds the header with the simplest pattern for the placeholder.
func (o *Own) source(name string) (best Source, found bool) {
	for _, h := range o.headers {
		if source, ok := h.source(name); ok && (!found || len(source.Pattern) < len(best.Pattern)) {
			best = source
			found = true
		}
	}
	return best, found
}

// findSources sets Sources, and checks that the headers have every value that a receiver needs to verify a request.
func (o *Own) findSources(faults *Faults) {
	sendsSignature := slices.ContainsFunc(o.headers, func(h ownHeader) bool { return slices.Contains(h.text.Names(), signatureName) })
	if o.Definition.Signature == nil {
		if sendsSignature {
			faults.check("signature.content", errors.New("a header has {{signature}}, so say what is signed, such as {{body}}"))
		}
		return
	}
	signature, found := o.source(signatureName)
	if !found {
		faults.check("headers", errors.New("put {{signature}} into a header that has no placeholder for data or entity_id"))
	}
	o.Sources = []Source{signature}
	for _, name := range o.Content.Names() {
		if name == bodyName || slices.ContainsFunc(o.Sources, func(s Source) bool { return s.Name == name }) {
			continue
		}
		source, found := o.source(name)
		if !found {
			faults.check("signature.content", fmt.Errorf("a receiver needs {{%s}} to verify a request; add a header that has it alone", name))
		}
		o.Sources = append(o.Sources, source)
	}
}

// Clock returns the source of the signed timestamp and its units per second, which is 0 if no timestamp is signed.
func (o *Own) Clock() (_ Source, perSecond int) {
	for _, source := range o.Sources {
		switch source.Name {
		case unixName:
			return source, 1
		case unixMillisName:
			return source, 1000
		}
	}
	return Source{}, 0
}

// roundTrips reports whether a sample request verifies when its values contain all the punctuation that they may.
func (o *Own) roundTrips(f *Format) bool {
	if f.Unsigned() {
		return true
	}
	m := ExampleMessage(Event{Type: "a.b:c/d-e_f", Data: []byte("{}")})
	m.AccountKey = "a.b-c_d"
	m.EventAlias = "a.b:c-d_e"
	m.body = m.Data
	ok, _ := o.verify(f.Render(m, []string{ExampleSecret}).Captured(), ExampleSecret)
	return ok
}

// VerifiesWith reports whether a receiver of a custom format needs the header to verify a request.
func (f *Format) VerifiesWith(header string) bool {
	return f.Own != nil && slices.ContainsFunc(f.Own.Sources, func(s Source) bool { return strings.EqualFold(s.Header, header) })
}
