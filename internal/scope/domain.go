package scope

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"golang.org/x/net/idna"
)

// Underscores are not legal in host names, but real domains and certificates have them.
var profile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.BidiRule())

// isASCIIName reports whether every label is 1 to 63 lower-case letters, digits, underscores and inner hyphens.
var isASCIIName = regexp.MustCompile(`^` + labelPattern + `(\.` + labelPattern + `)*$`).MatchString

const labelPattern = `[a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?`

func hasACELabel(name string) bool {
	return strings.HasPrefix(name, "xn--") || strings.Contains(name, ".xn--")
}

// Domain normalizes a name for comparison: lower case, IDNA, no trailing dot. A leading "*." is kept. An IP address, which
// a certificate may name, counts as a domain.
func Domain(name string) (string, error) {
	trimmed := strings.TrimSpace(name)
	if trimmed == "" {
		return "", errors.New("enter a domain, like example.com")
	}
	if addr, err := netip.ParseAddr(trimmed); err == nil && addr.Zone() == "" {
		return addr.String(), nil
	}
	host, wildcard := strings.CutPrefix(trimmed, "*.")
	host, ok := toASCII(host)
	if !ok || len(host) > 253 {
		return "", fmt.Errorf("%.80q is not a domain name; write it like example.com or *.example.com", name)
	}
	if wildcard {
		return "*." + host, nil
	}
	return host, nil
}

func toASCII(host string) (string, bool) {
	if plain := strings.TrimSuffix(host, "."); isASCIIName(plain) && !hasACELabel(plain) {
		return plain, true
	}
	// Names such as r3---sn.example break IDNA's hyphen rule yet exist, so plain ASCII skips IDNA.
	if lower := strings.ToLower(host); lower != host && !strings.ContainsFunc(host, func(r rune) bool { return r > 127 }) {
		return toASCII(lower)
	}
	ascii, err := profile.ToASCII(strings.ToValidUTF8(host, " "))
	ascii = strings.TrimSuffix(ascii, ".")
	return ascii, err == nil && isASCIIName(ascii)
}

// covers reports whether a scope's domain matches an event's. Both must be normalized by Domain.
func covers(scope, name string) bool {
	if scope == name {
		return true
	}
	if suffix, ok := strings.CutPrefix(scope, "*"); ok && strings.HasSuffix(name, suffix) {
		return true
	}
	// A wildcard in an event comes from a certificate, so it matches exactly one label.
	if parent, ok := strings.CutPrefix(name, "*."); ok {
		_, scopeParent, _ := strings.Cut(scope, ".")
		return scopeParent == parent
	}
	return false
}
