package formats

import (
	"regexp"
	"slices"
	"strings"
)

// PublicHeader reports whether a header is safe to show, for a request sent in one of the given formats. That is so if one
// of them generates its value and none has a fixed value for it, which could be a credential.
func PublicHeader(name string, among []*Format) bool {
	if isCommonHeader(name) || strings.EqualFold(name, "User-Agent") {
		return true
	}
	sends := func(f *Format) bool { return f.setsHeader(name) }
	typed := func(f *Format) bool {
		return f.Own != nil && slices.ContainsFunc(f.Own.headers, func(h ownHeader) bool { return strings.EqualFold(h.name, name) && h.fixed() })
	}
	return slices.ContainsFunc(among, sends) && !slices.ContainsFunc(among, typed)
}

// keyLike matches literal text that is longer than a label such as "timestamp=".
var keyLike = regexp.MustCompile(`[\w+/.-]{12}`)

// fixed reports whether the header has no placeholder, or has literal text that looks like a key.
func (h ownHeader) fixed() bool {
	return len(h.text.Names()) == 0 || keyLike.MatchString(h.text.Fill(func(string) string { return " " }))
}
