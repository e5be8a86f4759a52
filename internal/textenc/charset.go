package textenc

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding"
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
	set, name := lookUp(string(label[1]))
	if set == nil || name == "utf-8" || name == "replacement" {
		return body
	}
	if isMislabelledUTF8(body, name) {
		return body
	}
	decoded, err := set.NewDecoder().Bytes(body)
	if err != nil {
		return body
	}
	return decoded
}

// aliases are the names that Windows, Java and Python have for some sets, and that browsers do not know.
var aliases = map[string]string{
	"cp932": "shift_jis", "cp936": "gbk", "ms936": "gbk", "cp949": "euc-kr", "ms949": "euc-kr", "cp950": "big5", "ms950": "big5",
	"latin-1": "latin1", "latin_1": "latin1", "euc_jp": "euc-jp", "euc_kr": "euc-kr",
}

func lookUp(label string) (_ encoding.Encoding, name string) {
	return charset.Lookup(cmp.Or(aliases[strings.ToLower(label)], label))
}

var eastAsianSets = []string{"gbk", "gb18030", "big5", "euc-jp", "euc-kr", "shift_jis"}

// isMislabelledUTF8 reports whether text, which may be cut short, is UTF-8 and not in the set that
// it names. Many servers label everything ISO-8859-1, and such text is hardly ever valid UTF-8 by
// chance. A few East Asian words often are, but then as letters of two bytes, where real ones take three.
func isMislabelledUTF8(text []byte, set string) bool {
	text = TrimPartial(text)
	if strings.HasPrefix(set, "utf-16") || !utf8.Valid(text) {
		return false
	}
	telltaleBytes := 2
	if slices.Contains(eastAsianSets, set) {
		telltaleBytes = 3
	}
	return bytes.ContainsFunc(text, func(r rune) bool { return utf8.RuneLen(r) >= telltaleBytes })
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
