package textenc

import (
	"bytes"
	"cmp"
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

// DecodeLabelled converts an HTTP body to UTF-8. It takes the charset from a byte-order mark, the Content-Type, or an HTML
// or XML declaration. It returns the body unchanged if the charset is missing or unknown.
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
	given := string(label[1])
	set, name := charset.Lookup(cmp.Or(aliases[strings.ToLower(given)], given))
	if set == nil || name == "utf-8" || name == "replacement" || isMislabelledUTF8(body, name) {
		return body
	}
	decoded, err := set.NewDecoder().Bytes(body)
	if err != nil {
		return body
	}
	return decoded
}

// aliases are charset names that Windows, Java and Python use, and that the WHATWG list lacks.
var aliases = map[string]string{
	"cp932": "shift_jis", "cp936": "gbk", "ms936": "gbk", "cp949": "euc-kr", "ms949": "euc-kr", "cp950": "big5", "ms950": "big5",
	"latin-1": "latin1", "latin_1": "latin1", "euc_jp": "euc-jp", "euc_kr": "euc-kr",
}

var eastAsianSets = []string{"gbk", "gb18030", "big5", "euc-jp", "euc-kr", "shift_jis"}

// isMislabelledUTF8 reports whether text, which may be truncated, is UTF-8 despite its declared charset. Many servers
// declare ISO-8859-1 for everything, and real ISO-8859-1 is hardly ever valid UTF-8. Short text in an East Asian charset
// often is, but then it decodes to two-byte characters, whereas real East Asian UTF-8 takes three bytes.
func isMislabelledUTF8(text []byte, set string) bool {
	text = TrimPartial(text)
	if strings.HasPrefix(set, "utf-16") || !utf8.Valid(text) {
		return false
	}
	minRuneLen := 2
	if slices.Contains(eastAsianSets, set) {
		minRuneLen = 3
	}
	return bytes.ContainsFunc(text, func(r rune) bool { return utf8.RuneLen(r) >= minRuneLen })
}

// TrimPartial removes an incomplete character from the end of truncated UTF-8 text.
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
