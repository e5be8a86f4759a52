// Package terms turns events and search queries into search terms: whole values, case-folded and with single spaces.
//
// The search index stores the hashes of terms. Any change to how an event's terms are extracted, normalized or hashed needs
// a migration that empties the index, which is then rebuilt.
package terms

import (
	"bytes"
	"iter"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"
	"github.com/tidwall/gjson"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/scope"
)

// Document is the searchable content of an event.
type Document struct {
	// Labels are the values that are stored beside the data, such as its domains and its idempotency key.
	Labels []string
	// Data is JSON. Its strings and numbers count, and the names of its members do not.
	Data []byte
}

// Terms lists the document's terms. Some may repeat.
func (d Document) Terms() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, label := range d.Labels {
			if !yieldTextTerms(label, yield) {
				return
			}
		}
		yieldDataTerms(d.Data, yield)
	}
}

// yieldDataTerms is yieldValueTerms for an event's data. It spares the parser the plain strings at the top, which are most of it.
func yieldDataTerms(data []byte, yield func(string) bool) {
	if !bytes.HasPrefix(data, []byte("{")) {
		yieldValueTerms(gjson.ParseBytes(data), yield)
		return
	}
	for item := range jsontext.Items(data) {
		_, value := jsontext.Member(item)
		plain := len(value) > 1 && value[0] == '"' && bytes.IndexByte(value, '\\') < 0
		if plain && !yieldTextTerms(string(value[1:len(value)-1]), yield) || !plain && !yieldValueTerms(gjson.ParseBytes(value), yield) {
			return
		}
	}
}

// Hash returns the value that the index stores for a term.
func Hash(term string) uint64 { return xxhash.Sum64String(term) }

func yieldValueTerms(value gjson.Result, yield func(string) bool) (more bool) {
	switch value.Type {
	case gjson.String:
		return yieldTextTerms(value.Str, yield)
	case gjson.Number:
		plain := plainNumber(value.Raw)
		return yield(fold(value.Raw)) && (plain == value.Raw || yield(plain))
	case gjson.JSON:
		for _, member := range value.ForEach {
			if !yieldValueTerms(member, yield) {
				return false
			}
		}
	}
	return true
}

// yieldTextTerms yields the text itself. For a host name or a URL it also yields the host and its parent domains, except
// the top-level domain.
func yieldTextTerms(text string, yield func(string) bool) (more bool) {
	term := fold(text)
	if term != "" && !yield(term) {
		return false
	}
	host := hostIn(text)
	if host != "" && host != term && !yield(host) {
		return false
	}
	above := parent(host)
	for extra := strings.Count(above, ".") + 1 - maxLabels; extra > 0; extra-- {
		above = parent(above)
	}
	for ; strings.Contains(above, "."); above = parent(above) {
		if !yield(above) {
			return false
		}
	}
	return true
}

// maxLabels is the most labels that a parent domain may have to become a term. It bounds the terms of one name.
const maxLabels = 8

func parent(host string) string {
	_, rest, _ := strings.Cut(host, ".")
	return rest
}

// maxHostBytes leaves room for a name of 253 characters that is not yet in its ASCII form.
const maxHostBytes = 1024

// hostIn returns the normalized host of a host name or URL, and "" for any other text.
func hostIn(text string) string {
	// Most values are not host names, and these tests are much cheaper than scope.Domain.
	if !strings.Contains(text, ".") {
		return ""
	}
	text = strings.TrimSpace(scope.Host(text))
	if len(text) > maxHostBytes || strings.ContainsAny(text, " @,") {
		return ""
	}
	if end := strings.IndexAny(text, ":/"); end >= 0 {
		text = text[:end] // a port or a path
	}
	if !strings.Contains(text, ".") {
		return ""
	}
	topLevel := strings.TrimSuffix(text, ".")
	topLevel = topLevel[strings.LastIndex(topLevel, ".")+1:]
	if first, _ := utf8.DecodeRuneInString(topLevel); !unicode.IsLetter(first) {
		return "" // an amount, a version or an IP address
	}
	host, _ := scope.Domain(text)
	return host
}

// turkishI treats dotted and dotless i as the same letter, because Turkish pairs their cases differently.
var turkishI = strings.NewReplacer("i\u0307", "i", "ı", "i")

// fold normalizes letter case, white space and Unicode composition.
func fold(text string) string {
	var found uint8
	for i := range len(text) {
		found |= byteClasses[text[i]]
	}
	switch {
	case found&notPlain != 0:
		folded := cases.Fold().String(strings.Join(strings.Fields(text), " "))
		return norm.NFC.String(turkishI.Replace(folded))
	case found&upperCase != 0:
		return strings.ToLower(text)
	}
	return text
}

// The classes of bytes, by which fold finds in one pass without branches what a text needs.
const (
	upperCase = 1 << iota
	notPlain
)

var byteClasses = func() (classes [256]uint8) {
	for c := range classes {
		if c <= ' ' || c >= utf8.RuneSelf {
			classes[c] = notPlain
		} else if 'A' <= c && c <= 'Z' {
			classes[c] = upperCase
		}
	}
	return classes
}()

// maxPlain is the magnitude from which a number keeps its exponent, because nobody would type it in full.
const maxPlain = 1e21

// plainNumber writes a JSON number as a person would: 49.90 as 49.9, 4711.0 as 4711 and 1e3 as 1000.
func plainNumber(raw string) string {
	if strings.ContainsAny(raw, "eE") {
		n, err := strconv.ParseFloat(raw, 64)
		if size := math.Abs(n); err != nil || size >= maxPlain || size < 1/maxPlain {
			return fold(raw)
		}
		return strconv.FormatFloat(n, 'f', -1, 64)
	}
	if strings.Contains(raw, ".") {
		return strings.TrimSuffix(strings.TrimRight(raw, "0"), ".")
	}
	return raw
}
