package formats

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	shortEscapes = `"\bfnrt`
	shortEscaped = "\"\\\b\f\n\r\t"
)

// rewriteStrings re-escapes the strings in valid JSON and changes nothing else. With php it escapes as PHP's json_encode
// does, and otherwise as little as JSON allows.
func rewriteStrings(src []byte, php bool) []byte {
	out := make([]byte, 0, len(src)+len(src)/8)
	inString := false
	for len(src) > 0 {
		if src[0] == '"' || !inString {
			inString = inString != (src[0] == '"')
			out, src = append(out, src[0]), src[1:]
			continue
		}
		r, size := nextRune(src)
		src = src[size:]
		switch short := strings.IndexRune(shortEscaped, r); {
		case short >= 0:
			out = append(out, '\\', shortEscapes[short])
		case php && r == '/':
			out = append(out, `\/`...)
		case php && r > 0xffff:
			high, low := utf16.EncodeRune(r)
			out = fmt.Appendf(out, `\u%04x\u%04x`, high, low)
		case r < ' ', php && r >= utf8.RuneSelf, utf16.IsSurrogate(r):
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return out
}

// nextRune reads one character of a JSON string. Half a surrogate pair is returned as it is.
func nextRune(src []byte) (rune, int) {
	switch {
	case src[0] != '\\':
		return utf8.DecodeRune(src)
	case src[1] == '/':
		return '/', 2
	case src[1] != 'u':
		return rune(shortEscaped[strings.IndexByte(shortEscapes, src[1])]), 2
	}
	first := hexRune(src[2:6])
	if len(src) >= 12 && src[6] == '\\' && src[7] == 'u' {
		if pair := utf16.DecodeRune(first, hexRune(src[8:12])); pair != utf8.RuneError {
			return pair, 12
		}
	}
	return first, 6
}

func hexRune(digits []byte) rune {
	n, _ := strconv.ParseUint(string(digits), 16, 16)
	return rune(n)
}
