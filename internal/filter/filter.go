// Package filter decides whether an event fits a JSON pattern over {type, data}, and says why not.
// docs/reference/filters.md has the language.
package filter

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// Filter is a parsed pattern. It never changes, so it is safe for concurrent use. The nil Filter passes everything.
type Filter struct {
	source string
	root   condition
}

// String returns the pattern as compact JSON, or "" for nil.
func (f *Filter) String() string {
	if f == nil {
		return ""
	}
	return f.source
}

// Passes reports whether the event fits.
func (f *Filter) Passes(e *Event) bool { return f == nil || f.root.holds(e.root) }

// MayPass reports whether an event that is only partly known could fit. The two events are examples
// of it: a field in which they differ may have any value, or none.
func (f *Filter) MayPass(a, b *Event) bool { return f == nil || f.root.mayBe(true, a.root, b.root) }

// mayBe reports whether the condition can come out as wanted. It takes conditions to be independent of each other.
func (c condition) mayBe(want bool, a, b *field) bool {
	switch c.operator {
	case not:
		return c.inner[0].mayBe(!want, a, b)
	case and, or:
		if needsAll := want == (c.operator == and); needsAll {
			return !slices.ContainsFunc(c.inner, func(inner condition) bool { return !inner.mayBe(want, a, b) })
		}
		return slices.ContainsFunc(c.inner, func(inner condition) bool { return inner.mayBe(want, a, b) })
	}
	return !slices.Equal(c.field(a).raw, c.field(b).raw) || c.holds(a) == want
}

// condition is an operator at a path. Its operands are either values or further conditions.
type condition struct {
	path     []string
	operator operator
	values   []scalar
	inner    []condition
	// operand is as it was written.
	operand string
}

type scalar struct {
	kind   gjson.Type
	text   string
	number number
}

func (c condition) field(root *field) *field {
	for _, name := range c.path {
		root = root.member(name)
	}
	return root
}

func (c condition) holds(root *field) bool {
	switch c.operator {
	case and:
		return !slices.ContainsFunc(c.inner, func(inner condition) bool { return !inner.holds(root) })
	case or:
		return slices.ContainsFunc(c.inner, func(inner condition) bool { return inner.holds(root) })
	case not:
		return !c.inner[0].holds(root)
	}
	f := c.field(root)
	switch c.operator {
	case eq, in:
		return slices.ContainsFunc(c.values, f.has)
	case neq, nin:
		return !slices.ContainsFunc(c.values, f.has)
	case exist:
		return (f != absent) == (c.values[0].kind == gjson.True)
	case startsWith:
		return f.hasPrefix(c.values[0].text)
	case endsWith:
		return f.hasSuffix(c.values[0].text)
	}
	least, greatest, found := f.compareEnds(c.values[0])
	switch c.operator {
	case gt:
		return found && greatest > 0
	case gte:
		return found && greatest >= 0
	case lt:
		return found && least < 0
	}
	return found && least <= 0
}

// Explain names the first condition that the event fails, such as "data.amount must be at least 100,
// and it is 50". It returns "" for an event that passes.
func (f *Filter) Explain(e *Event) string {
	if f.Passes(e) {
		return ""
	}
	return f.root.explain(e.root)
}

// These keep an explanation to a few lines.
const (
	maxAlternatives = 3
	maxQuoted       = 80
)

var demands = map[operator]string{
	eq: "must be", neq: "must not be", in: "must be one of", nin: "must not be one of",
	gt: "must be more than", gte: "must be at least", lt: "must be less than", lte: "must be at most",
	startsWith: "must start with", endsWith: "must end with", not: "must not match",
}

func (c condition) explain(root *field) string {
	name := strings.Join(c.path, ".")
	demand := demands[c.operator] + " " + shortened(c.operand)
	switch {
	case c.operator == and:
		failed := slices.IndexFunc(c.inner, func(inner condition) bool { return !inner.holds(root) })
		return c.inner[failed].explain(root)
	case c.operator == or:
		return c.explainAlternatives(root)
	case name == "":
		return "the event " + demand
	case c.operator == exist && c.values[0].kind == gjson.True:
		demand = "must exist"
	case c.operator == exist:
		demand = "must not exist"
	}
	found := c.field(root).describe()
	if c.field(root) == absent && slices.ContainsFunc(c.path, templatePath.MatchString) {
		found += " (a filter nests names in place of dots, and takes no position in an array)"
	}
	return fmt.Sprintf("%s %s, and it is %s", name, demand, found)
}

// templatePath matches a name that may be meant as a placeholder's path is.
var templatePath = regexp.MustCompile(`\.|^[0-9]+$`)

func (c condition) explainAlternatives(root *field) string {
	var reasons []string
	for _, inner := range c.inner[:min(len(c.inner), maxAlternatives)] {
		reasons = append(reasons, inner.explain(root))
	}
	if more := len(c.inner) - len(reasons); more > 0 {
		reasons = append(reasons, fmt.Sprint(more, " more"))
	}
	return "no alternative of $or holds (" + strings.Join(reasons, "; ") + ")"
}

func (f *field) describe() string {
	switch len(f.raw) {
	case 0:
		return "missing"
	case 1:
		return shortened(f.raw[0])
	}
	return shortened("[" + strings.Join(f.raw[:min(len(f.raw), maxQuoted)], ",") + "]")
}

func shortened(text string) string {
	if start := fmt.Sprintf("%.*s", maxQuoted, text); len(start) < len(text) {
		return start + "…"
	}
	return text
}
