package outbound

import (
	"fmt"
	"strings"
)

// These are escaped in a request line, as are bytes outside printable ASCII. The query follows browsers, which leave
// brackets, braces and bars alone. The path follows net/url, which would otherwise re-encode all of it and turn %2F into a
// slash.
const (
	unsafeInQuery = `"<>`
	unsafeInPath  = unsafeInQuery + "\\^`{|}"
)

// EscapeURL returns the URL as it is sent: without its fragment, and with only the unsafe characters escaped.
func EscapeURL(typed string) string {
	typed, _, _ = strings.Cut(typed, "#")
	scheme, rest, _ := strings.Cut(typed, "://")
	hostEnd := strings.IndexAny(rest, "/?")
	if hostEnd < 0 {
		return typed
	}
	path, query, hasQuery := strings.Cut(rest[hostEnd:], "?")
	escaped := scheme + "://" + rest[:hostEnd] + escape(path, unsafeInPath)
	if hasQuery {
		escaped += "?" + escape(query, unsafeInQuery)
	}
	return escaped
}

func escape(text, unsafe string) string {
	var out strings.Builder
	out.Grow(len(text))
	for _, b := range []byte(text) {
		if b <= ' ' || b > '~' || strings.IndexByte(unsafe, b) >= 0 {
			fmt.Fprintf(&out, "%%%02X", b)
		} else {
			out.WriteByte(b)
		}
	}
	return out.String()
}
