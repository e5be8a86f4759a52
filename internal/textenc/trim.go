package textenc

import (
	"strings"
	"unicode"
)

// Trim is strings.TrimSpace for a value that was read from a file or copied from a page. It also takes off
// byte-order marks and zero-width spaces.
func Trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return r == '\ufeff' || r == '\u200b' || unicode.IsSpace(r) })
}
