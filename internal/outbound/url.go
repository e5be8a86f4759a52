package outbound

import (
	"fmt"
	"strings"
)

// Beside bytes outside printable ASCII, these may not stand in a request line. A query follows
// browsers, which leave brackets, braces and bars alone. A path follows net/url, which would
// otherwise respell all of it, turning %2F into a slash.
const (
	unsafeInQuery = `"<>`
	unsafeInPath  = unsafeInQuery + "\\^`{|}"
)

// EscapeURL returns a URL as it is requested: what must be escaped is, and nothing else changes.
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
