package formats

import (
	"regexp"
	"slices"
	"strings"
)

// PublicHeader reports whether a header holds no credential, in a request that was sent in one of these
// formats: one of them makes its value, and in none has the operator typed it.
func PublicHeader(name string, among []*Format) bool {
	if setForAll(name) || strings.EqualFold(name, "User-Agent") {
		return true
	}
	sends := func(f *Format) bool { return f.owns(name) }
	typed := func(f *Format) bool {
		return f.Own != nil && slices.ContainsFunc(f.Own.headers, func(h ownHeader) bool { return strings.EqualFold(h.name, name) && h.fixed() })
	}
	return slices.ContainsFunc(among, sends) && !slices.ContainsFunc(among, typed)
}

// keyLike matches literal text that is longer than a label such as "timestamp=".
var keyLike = regexp.MustCompile(`[\w+/.-]{12}`)

// fixed reports whether the header has no placeholder, or something like a key beside one.
func (h ownHeader) fixed() bool {
	return len(h.text.Names()) == 0 || keyLike.MatchString(h.text.Fill(func(string) string { return " " }))
}
