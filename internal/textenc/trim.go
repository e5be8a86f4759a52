package textenc

import (
	"cmp"
	"strings"
	"unicode"
)

// Trim is strings.TrimSpace for a value that was read from a file or copied from a page. It also takes off
// byte-order marks and zero-width spaces.
func Trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return r == '\ufeff' || r == '\u200b' || unicode.IsSpace(r) })
}

// Clean is Trim for a setting. It also takes off direction marks, a Ctrl-Z, and one pair of quotes around the whole
// value. A value that may really have these, such as a password, must not go through it.
func Clean(text string) string {
	text = trimInvisible(strings.TrimPrefix(text, "\xff\xfe")) // a shell's $(cat FILE) drops UTF-16's NULs, but not its mark
	for _, pair := range [][2]string{{`"`, `"`}, {"'", "'"}, {"“", "”"}, {"‘", "’"}} {
		inner, opens := strings.CutPrefix(text, pair[0])
		inner, closes := strings.CutSuffix(inner, pair[1])
		if opens && closes && !strings.Contains(inner, pair[1]) {
			return trimInvisible(inner)
		}
	}
	return text
}

// Shortener truncates long text for display. Its lengths are in characters. Head plus Tail must not exceed Limit.
type Shortener struct {
	// Text longer than Limit keeps only its first Head and its last Tail characters.
	Limit, Head, Tail int
	// Marker replaces the characters in between. The default is an ellipsis.
	Marker string
}

// Shorten returns text unchanged if it is within the limit.
func (s Shortener) Shorten(text string) string {
	runes := []rune(text)
	if len(runes) <= s.Limit {
		return text
	}
	return string(runes[:s.Head]) + cmp.Or(s.Marker, "…") + string(runes[len(runes)-s.Tail:])
}

func trimInvisible(text string) string {
	return strings.TrimFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune("\ufeff\u200b\u200e\u200f\u202a\u202c\u2060\x1a", r)
	})
}
