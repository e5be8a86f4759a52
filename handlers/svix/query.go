package svix

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// checkParameters rejects unknown and repeated query parameters, because ignoring a filter would give a wrong
// result. It allows an unknown one that is empty or false, because some SDKs send their defaults.
func (c *requestContext) checkParameters(known string) error {
	instead := "leave it out"
	if known != "" {
		instead += "; this operation takes " + strings.Join(strings.Fields(known), ", ")
	}
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(c.query.values)) {
		on := slices.ContainsFunc(c.query.values[name], func(value string) bool { return value != "" && !strings.EqualFold(value, "false") })
		errs = append(errs, unsupported(on && !slices.Contains(strings.Fields(known), name), inQuery+name, instead))
		if on && name != "event_types" && httpx.Repeated(c.query.values, name) {
			errs = append(errs, models.InvalidField(inQuery+name, "give it only once"))
		}
	}
	return models.JoinProblems(errs...)
}

// parameters parses a query, and collects its errors.
type parameters struct {
	values url.Values
	errs   []error
}

func (p *parameters) err() error { return models.JoinProblems(p.errs...) }

func (p *parameters) addError(name, message string) {
	p.errs = append(p.errs, models.InvalidField(inQuery+name, "%s", message))
}

func (p *parameters) text(name string) string { return strings.TrimSpace(p.values.Get(name)) }

func (p *parameters) flag(name string, otherwise bool) bool {
	if p.text(name) == "" {
		return otherwise
	}
	on, err := strconv.ParseBool(strings.ToLower(p.text(name)))
	if err != nil {
		p.addError(name, "enter true or false")
	}
	return on
}

// choice returns nil for a parameter that is absent.
func (p *parameters) choice(name, message string, choices ...int) *int {
	if p.text(name) == "" {
		return nil
	}
	value, err := strconv.Atoi(p.text(name))
	if err != nil || !slices.Contains(choices, value) {
		p.addError(name, message)
		return nil
	}
	return &value
}

func (p *parameters) time(name string) time.Time {
	t, err := httpx.Time(inQuery+name, p.text(name), nil)
	p.errs = append(p.errs, err)
	return t
}

// selection reads the filters that the lists of messages and attempts share. Types may be joined by
// commas or given one by one: the SDKs do both.
func (p *parameters) selection() models.Selection {
	types := strings.Join(p.values["event_types"], ",")
	s := models.Selection{
		Types:    strings.FieldsFunc(types, func(r rune) bool { return r == ',' || r == ' ' }),
		Channel:  p.text("channel"),
		Until:    p.time("before"),
		WithData: p.flag("with_content", true),
	}
	if after := p.time("after"); !after.IsZero() {
		s.Since = after.Add(time.Microsecond)
	}
	p.errs = append(p.errs, prefixFields("query", s.Check()))
	return s
}
