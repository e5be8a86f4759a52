// Package filter matches events against JSON patterns over {type, data}, and explains a mismatch. docs/reference/filters.md
// describes the language.
package filter

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/textenc"
)

// Filter is a parsed pattern. It is immutable and safe for concurrent use. A nil Filter passes every event.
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

func (f *Filter) Passes(e *Event) bool { return f == nil || f.root.matches(e.root) }

// MayPass reports whether a partly known event could match. a and b are two examples of that event: a field in which they
// differ is treated as unknown.
func (f *Filter) MayPass(a, b *Event) bool { return f == nil || f.root.mayBe(true, a.root, b.root) }

// mayBe reports whether the condition can evaluate to want. It assumes that conditions are independent of each other.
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
	return !slices.Equal(c.field(a).raw, c.field(b).raw) || c.matches(a) == want
}

// condition is an operator at a path. Its operands are either values or further conditions.
type condition struct {
	path     []string
	operator operator
	values   []scalar
	inner    []condition
	// operand is the source text, for explanations.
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

func (c condition) matches(root *field) bool {
	switch c.operator {
	case and:
		return !slices.ContainsFunc(c.inner, func(inner condition) bool { return !inner.matches(root) })
	case or:
		return slices.ContainsFunc(c.inner, func(inner condition) bool { return inner.matches(root) })
	case not:
		return !c.inner[0].matches(root)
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
	least, greatest, found := f.compareMinMax(c.values[0])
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

var requirements = map[operator]string{
	eq: "must be", neq: "must not be", in: "must be one of", nin: "must not be one of",
	gt: "must be more than", gte: "must be at least", lt: "must be less than", lte: "must be at most",
	startsWith: "must start with", endsWith: "must end with", not: "must not match",
}

func (c condition) explain(root *field) string {
	name := strings.Join(c.path, ".")
	requirement := requirements[c.operator] + " " + shortened(c.operand)
	switch {
	case c.operator == and:
		failed := slices.IndexFunc(c.inner, func(inner condition) bool { return !inner.matches(root) })
		return c.inner[failed].explain(root)
	case c.operator == or:
		return c.explainAlternatives(root)
	case name == "":
		return "the event " + requirement
	case c.operator == exist && c.values[0].kind == gjson.True:
		requirement = "must exist"
	case c.operator == exist:
		requirement = "must not exist"
	}
	found := c.field(root).describe()
	if c.field(root) == absent && slices.ContainsFunc(c.path, placeholderStyleName.MatchString) {
		found += " (a filter nests names in place of dots, and takes no position in an array)"
	}
	return fmt.Sprintf("%s %s, and it is %s", name, requirement, found)
}

// placeholderStyleName matches a name in the syntax of placeholders (a.b, or an array index), which filters do not support.
var placeholderStyleName = regexp.MustCompile(`\.|^[0-9]+$`)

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

var shortened = textenc.Shortener{Limit: maxQuoted, Head: maxQuoted}.Shorten
