package textenc

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
)

// A document names its character set within its first 1,024 bytes.
const labelWindow = 1024

var (
	headerLabel   = regexp.MustCompile(`(?i)charset\s*=\s*["']?([\w:.-]+)`)
	documentLabel = regexp.MustCompile(`(?i)(?:<meta[^>]+charset|<\?xml[^>]+encoding)\s*=\s*["']?([\w:.-]+)`)
)

// DecodeLabelled returns an HTTP body as UTF-8. It goes by a byte-order mark, the Content-Type, or
// the label of an HTML or XML document. A body with none of those, or an unknown one, stays as it is.
func DecodeLabelled(body []byte, contentType string) []byte {
	for _, mark := range []string{string(utf8BOM), "\xff\xfe", "\xfe\xff"} {
		if bytes.HasPrefix(body, []byte(mark)) {
			return Decode(body)
		}
	}
	label := headerLabel.FindSubmatch([]byte(contentType))
	if label == nil && !utf8.Valid(body) {
		label = documentLabel.FindSubmatch(body[:min(len(body), labelWindow)])
	}
	if label == nil {
		return body
	}
	encoding, name := charset.Lookup(string(label[1]))
	if encoding == nil || name == "utf-8" || name == "replacement" {
		return body
	}
	// Many servers label everything ISO-8859-1, and text in another set is hardly ever valid UTF-8 by chance.
	if !strings.HasPrefix(name, "utf-16") && isWideUTF8(body) {
		return body
	}
	decoded, err := encoding.NewDecoder().Bytes(body)
	if err != nil {
		return body
	}
	return decoded
}

// isWideUTF8 reports whether text, which may be cut short, is UTF-8 with more than ASCII in it.
func isWideUTF8(text []byte) bool {
	text = TrimPartial(text)
	return utf8.Valid(text) && slices.ContainsFunc(text, func(b byte) bool { return b >= utf8.RuneSelf })
}

// TrimPartial drops the part of a character that a cut has left at the end of UTF-8 text.
func TrimPartial(text []byte) []byte {
	for start := len(text) - 1; start >= max(0, len(text)-utf8.UTFMax); start-- {
		if !utf8.RuneStart(text[start]) {
			continue
		}
		if !utf8.FullRune(text[start:]) {
			return text[:start]
		}
		break
	}
	return text
}
