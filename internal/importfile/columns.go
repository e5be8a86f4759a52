package importfile

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/sealpost/sealpost/internal/textenc"
)

var known = []string{"account", "url", "name", "secret", "event_types", "format", "uid", "description", "enabled", "disabled"}

// lookalikes match the other names that a column tends to have. Ignoring one would give receivers a new secret, events
// that they never asked for, or requests that had been turned off.
var lookalikes = map[string]*regexp.Regexp{
	"secret":      regexp.MustCompile(`secret|signing|hmac`),
	"event_types": regexp.MustCompile(`events$|eventtype|^(filter)?types$|topics?$|subscriptions$`),
	"enabled":     regexp.MustCompile(`enabled|^(is)?active$|^status$|^state$`),
	"disabled":    regexp.MustCompile(`disabled|inactive|deleted`),
}

// columns maps a file's column names to Sealpost's, and records what it has met.
type columns struct {
	// byHeader is keyed by normalized name.
	byHeader       map[string]string
	renamed        []string
	found, ignored []string
}

// normalize makes "Event Types", event_types and eventTypes the same.
func normalize(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

func newColumns(renamed map[string]string) (*columns, error) {
	c := &columns{byHeader: map[string]string{}}
	for _, name := range known {
		c.byHeader[normalize(name)] = name
	}
	given := map[string]string{}
	for typed, header := range renamed {
		name := c.byHeader[normalize(typed)]
		if name == "" {
			return nil, fmt.Errorf("--column: there is no column %.40q; use one of %s", typed, strings.Join(known, ", "))
		}
		given[name] = normalize(header)
		c.renamed = append(c.renamed, name)
	}
	for name := range given {
		delete(c.byHeader, normalize(name))
	}
	for name, header := range given {
		if header == "" {
			continue
		}
		if given[c.byHeader[header]] == header {
			return nil, errors.New("--column: two columns are read from the same one")
		}
		c.byHeader[header] = name
	}
	return c, nil
}

func (c *columns) has(headers []string, name string) bool {
	return slices.ContainsFunc(headers, func(header string) bool { return c.byHeader[normalize(header)] == name })
}

// meet returns Sealpost's name for one of the file's columns, or "" if it is ignored.
func (c *columns) meet(header string) string {
	name, header := c.byHeader[normalize(header)], fmt.Sprintf("%.40s", textenc.Trim(header))
	switch {
	case name != "" && !slices.Contains(c.found, name):
		c.found = append(c.found, name)
	case name == "" && header != "" && !slices.Contains(c.ignored, header):
		c.ignored = append(c.ignored, header)
	}
	return name
}

// check is called when all columns have been met.
func (c *columns) check() error {
	var errs []error
	for _, name := range known {
		if slices.Contains(c.found, name) {
			continue
		}
		renamed := slices.Contains(c.renamed, name)
		similar := slices.IndexFunc(c.ignored, func(header string) bool {
			return lookalikes[name] != nil && lookalikes[name].MatchString(normalize(header))
		})
		switch {
		case renamed && slices.Contains(slices.Collect(maps.Values(c.byHeader)), name):
			errs = append(errs, fmt.Errorf("the file lacks the column that --column gives for %s", name))
		case name == "account" || name == "url":
			errs = append(errs, fmt.Errorf("the file has no column %s; if it has another name, give --column %[1]s=NAME", name))
		case !renamed && similar >= 0:
			errs = append(errs, fmt.Errorf("the file has no column %s, but has %q; read that with --column %[1]s=%[2]q if it means the same, or ignore it with --column %[1]s=", name, c.ignored[similar]))
		}
	}
	return errors.Join(errs...)
}
