package scope

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var typeName = regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9_:/-]*(\.[a-zA-Z0-9_:/-]+)*$`)

// EventType trims and checks the name of an event type.
func EventType(name string) (string, error) {
	name = strings.TrimSpace(name)
	if len(name) > 128 || !typeName.MatchString(name) {
		return "", fmt.Errorf("%.80q is not an event type; use up to 128 letters, digits and _ - : /, in parts joined by dots, like certificate.issued", name)
	}
	return name, nil
}

// TypePattern trims and checks a subscription: an exact name, "*", or a prefix such as "ssl_panel.*".
func TypePattern(pattern string) (string, error) {
	pattern = strings.TrimSpace(pattern)
	if pattern == "*" {
		return pattern, nil
	}
	if prefix := strings.TrimSuffix(pattern, ".*"); len(prefix) > 128 || !typeName.MatchString(prefix) {
		return "", fmt.Errorf("%.80q is not an event type, * or a prefix like certificate.*", pattern)
	}
	return pattern, nil
}

// Subscribed reports whether any pattern matches the event type, ignoring letter case.
func Subscribed(patterns []string, eventType string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		if prefix, ok := strings.CutSuffix(pattern, "*"); ok {
			return len(eventType) > len(prefix) && strings.EqualFold(eventType[:len(prefix)], prefix)
		}
		return strings.EqualFold(pattern, eventType)
	})
}
