package terms

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/traceparent"
)

// Query is the terms that a search looks for. A document matches if it has any of them.
type Query []string

// pastedName matches the name of a header or a JSON member that was copied along with its value.
var pastedName = regexp.MustCompile(`^(?:[A-Za-z_-]+:\s+|"\w+":\s*)`)

// pastedPunctuation is what tends to be copied along on either side of a value.
const pastedPunctuation = "\"'`“”‘’«»<>()[],;.#\ufeff\u200b\u00a0 \t\r\n" + eastAsianMarks

const eastAsianMarks = "「」『』【】〈〉《》〔〕、。"

// Unwrap returns the value in a text that was copied from a ticket or a log.
func Unwrap(typed string) string { return unwrapAsTyped(normalWidth(typed)) }

func unwrapAsTyped(typed string) string {
	return strings.Trim(pastedName.ReplaceAllString(strings.TrimSpace(typed), ""), pastedPunctuation)
}

var decimal = regexp.MustCompile(`^-?\d+\.\d+$`)

// Parse turns search input into a query. It includes the text both as typed and unwrapped, because quotes, a full stop or
// full-width letters may be part of the value. The query is empty only if the text is blank.
func Parse(typed string) Query {
	text := Unwrap(typed)
	query := Query{fold(typed), fold(unwrapAsTyped(typed)), fold(text)}
	if decimal.MatchString(text) {
		query = append(query, plainNumber(text))
	}
	if pasted := traceparent.Parse(fold(text)); pasted != "" {
		query = append(query, pasted.TraceID())
	}
	if name, err := scope.Domain(siteOf(text)); err == nil {
		query = append(query, name, strings.TrimPrefix(name, "*."))
		if above := parent(hostIn(name)); strings.Contains(above, ".") {
			query = append(query, "*."+above) // a wildcard certificate covers the name
		}
	}
	slices.Sort(query)
	return slices.DeleteFunc(slices.Compact(query), func(term string) bool { return term == "" })
}

// siteOf returns the host of a URL without a path or query, and any other text unchanged.
func siteOf(text string) string {
	_, rest, isURL := strings.Cut(text, "://")
	if isURL && !strings.ContainsAny(strings.TrimSuffix(rest, "/"), "/?") {
		return scope.Host(text)
	}
	return text
}

// Matches reports whether the document has any of the terms.
func (q Query) Matches(d Document) bool {
	for term := range d.Terms() {
		if slices.Contains(q, term) {
			return true
		}
	}
	return false
}

// MatchesValue is Matches for one JSON value.
func (q Query) MatchesValue(value gjson.Result) bool {
	return !yieldValueTerms(value, func(term string) bool { return !slices.Contains(q, term) })
}
