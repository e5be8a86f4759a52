package filter

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/jsontext"
)

// The limits on a filter. MaxValues counts every string, number and literal, in lists too.
const (
	MaxBytes  = 8 << 10
	MaxDepth  = 10
	MaxValues = 250
)

type operator string

const (
	eq         operator = "$eq"
	neq        operator = "$neq"
	gt         operator = "$gt"
	gte        operator = "$gte"
	lt         operator = "$lt"
	lte        operator = "$lte"
	in         operator = "$in"
	nin        operator = "$nin"
	exist      operator = "$exist"
	startsWith operator = "$startsWith"
	endsWith   operator = "$endsWith"
	and        operator = "$and"
	or         operator = "$or"
	not        operator = "$not"
)

var operators = []operator{eq, neq, gt, gte, lt, lte, in, nin, exist, startsWith, endsWith, and, or, not}

// Parse parses a pattern. It returns nil for blank text, null and {}.
func Parse(text string) (f *Filter, err error) {
	if strings.TrimSpace(text) == "" {
		return f, nil
	}
	source, err := jsontext.Compact(text, MaxBytes)
	if err != nil || source == "null" || source == "{}" {
		return nil, err
	}
	pattern := gjson.Parse(source)
	if !pattern.IsObject() {
		return nil, errors.New(`write a JSON object, like {"data": {"plan": "pro"}}`)
	}
	root, err := new(parser).pattern(pattern, position{})
	if err != nil {
		return nil, err
	}
	return &Filter{source: source, root: root}, nil
}

type parser struct{ values int }

// position is the parser's place in the pattern, and the event path that this place refers to.
type position struct {
	jsontext.Place
	path  []string
	depth int
}

func (p *parser) pattern(pattern gjson.Result, at position) (condition, error) {
	if !pattern.IsObject() {
		return p.comparison(eq, pattern, at)
	}
	at.depth++
	if at.depth > MaxDepth {
		return condition{}, at.Errorf("the nesting is too deep: the limit is %d objects", MaxDepth)
	}
	all := condition{operator: and}
	for name, value := range pattern.ForEach {
		inner, err := p.member(name.Str, value, at)
		if err != nil {
			return all, err
		}
		all.inner = append(all.inner, inner)
	}
	if len(all.inner) == 0 {
		return all, at.Errorf("the object is empty; add a condition or remove it")
	}
	return all, nil
}

func (p *parser) member(name string, value gjson.Result, at position) (condition, error) {
	at.Place = at.Member(name)
	if !strings.HasPrefix(name, "$") {
		switch {
		case len(at.path) == 0 && name != "type" && name != "data":
			return condition{}, at.Errorf(`an event has only type and data; nest the names, like {"data": {"plan": "pro"}}`)
		case len(at.path) == 1 && at.path[0] == "type":
			return condition{}, at.Errorf("the type is a string and has no members")
		}
		at.path = append(slices.Clip(at.path), name)
		return p.pattern(value, at)
	}
	known := slices.IndexFunc(operators, func(o operator) bool { return strings.EqualFold(string(o), name) })
	if known < 0 {
		return condition{}, at.Errorf("there is no such operator; use one of %s", strings.Trim(fmt.Sprint(operators), "[]"))
	}
	switch o := operators[known]; o {
	case and, or:
		return p.list(o, value, at)
	case not:
		inner, err := p.pattern(value, at)
		return condition{path: at.path, operator: not, inner: []condition{inner}, operand: value.Raw}, err
	default:
		return p.comparison(o, value, at)
	}
}

func (p *parser) list(o operator, patterns gjson.Result, at position) (condition, error) {
	c := condition{operator: o}
	if !patterns.IsArray() || patterns.Raw == "[]" {
		return c, at.Errorf("give a list of one or more patterns")
	}
	for i, pattern := range patterns.Array() {
		inner, err := p.pattern(pattern, position{at.Item(i), at.path, at.depth})
		if err != nil {
			return c, err
		}
		c.inner = append(c.inner, inner)
	}
	return c, nil
}

func (p *parser) comparison(o operator, operand gjson.Result, at position) (condition, error) {
	c := condition{path: at.path, operator: o, operand: operand.Raw}
	if len(at.path) == 0 || len(at.path) == 1 && at.path[0] == "data" {
		return c, at.Errorf(`name what to compare, like {"data": {"plan": "pro"}}`)
	}
	if advice := operandAdvice(o, operand); advice != "" {
		return c, at.Errorf("%s", advice)
	}
	values := []gjson.Result{operand}
	if operand.IsArray() {
		values = operand.Array()
	}
	for _, value := range values {
		v, err := p.scalar(value, at)
		if err != nil {
			return c, err
		}
		c.values = append(c.values, v)
	}
	return c, nil
}

// operandAdvice says what an operator takes, if the operand is something else.
func operandAdvice(o operator, operand gjson.Result) string {
	switch o {
	case in, nin:
		if !operand.IsArray() || operand.Raw == "[]" {
			return "give a list of one or more values"
		}
	case exist:
		if !operand.IsBool() {
			return "give true or false"
		}
	case startsWith, endsWith:
		if operand.Type != gjson.String {
			return "give a string"
		}
	case gt, gte, lt, lte:
		if operand.Type != gjson.String && operand.Type != gjson.Number {
			return "give a number or a string"
		}
	default:
		if operand.IsArray() {
			return `give one value; for any of several, write {"$in": […]}`
		}
	}
	return ""
}

func (p *parser) scalar(value gjson.Result, at position) (scalar, error) {
	v := scalar{kind: value.Type, text: value.Str}
	if v.kind == gjson.Number {
		v.number = parseNumber(value.Raw)
	}
	p.values++
	switch {
	case v.kind == gjson.JSON:
		return v, at.Errorf("a value must be a string, a number, true, false or null")
	case max(v.number.exponent, -v.number.exponent) > maxFilterExponent:
		return v, at.Errorf("the number's exponent is too large")
	case p.values > MaxValues:
		return v, at.Errorf("there are too many values: the limit is %d", MaxValues)
	}
	return v, nil
}
