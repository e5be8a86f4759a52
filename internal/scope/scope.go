// Package scope decides which webhooks an event reaches: by type, certificate and domain.
package scope

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	All      = "all"
	ByCertID = "cert_id"
	ByDomain = "domain"
)

// Scope narrows a webhook to the events of one certificate or domain.
type Scope struct {
	Type   string `json:"type" enum:"all,cert_id,domain"`
	CertID ID     `json:"cert_id,omitempty"`
	Domain string `json:"domain,omitempty" doc:"example.com, or *.example.com for every subdomain"`
}

// Normalize validates the scope, and returns it in the form that Matches needs.
func (s Scope) Normalize() (Scope, error) {
	switch kind := strings.ToLower(strings.TrimSpace(s.Type)); kind {
	case All:
		if s.CertID != "" || s.Domain != "" {
			return s, errors.New(`the type "all" takes no cert_id or domain`)
		}
		return Scope{Type: All}, nil
	case ByCertID:
		id, err := ParseID(string(s.CertID))
		if err == nil && (id == "" || id == "0" || s.Domain != "") {
			err = errors.New(`the type "cert_id" needs a cert_id, such as 123, and no domain`)
		}
		return Scope{Type: kind, CertID: id}, err
	case ByDomain:
		if s.CertID != "" {
			return s, errors.New(`the type "domain" takes no cert_id`)
		}
		domain, err := Domain(s.Domain)
		return Scope{Type: kind, Domain: domain}, err
	default:
		return s, fmt.Errorf("the type is %.40q; use all, cert_id or domain", s.Type)
	}
}

// Matches reports whether an event about the subject is within a normalized scope.
func (s Scope) Matches(subject Subject) bool {
	switch s.Type {
	case ByCertID:
		return s.CertID == subject.CertID
	case ByDomain:
		return slices.ContainsFunc(subject.Domains, func(name string) bool { return covers(s.Domain, name) })
	}
	return true
}

func (s Scope) String() string {
	switch s.Type {
	case ByCertID:
		return "certificate " + string(s.CertID)
	case ByDomain:
		return s.Domain
	}
	return "everything"
}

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

// SubscribedByName is Subscribed without the pattern "*".
func SubscribedByName(patterns []string, eventType string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return pattern != "*" && Subscribed([]string{pattern}, eventType) })
}
