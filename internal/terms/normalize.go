package terms

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"
)

// The rules in this file apply only to search input. Changing them does not affect the index.

// FoldName removes letter case and character width from a name, or from a part of one.
func FoldName(name string) string {
	if isASCII(name) {
		return strings.ToLower(name)
	}
	return norm.NFC.String(turkishI.Replace(cases.Fold().String(norm.NFKC.String(name))))
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}

// typedHyphen matches what an input method or a word processor makes of the hyphen in an id.
var typedHyphen = regexp.MustCompile(`([0-9A-Za-z])[ー−‐‑–]`)

// normalWidth turns full-width letters, digits and signs into ASCII, such as ＩＮＶ－７ into INV-7.
func normalWidth(text string) string {
	return typedHyphen.ReplaceAllString(width.Fold.String(text), "$1-")
}

// unspacedScripts are written without spaces, even around a value such as an id.
var unspacedScripts = []*unicode.RangeTable{
	unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar,
}

func isUnspaced(r rune) bool {
	return unicode.In(r, unspacedScripts...) || strings.ContainsRune("ー・〜"+eastAsianMarks, r)
}

// wordsOf splits text at white space and at characters of unspacedScripts, which it drops. A domain or e-mail address that
// contains such characters, such as 例え.jp, is not split.
func wordsOf(text string) (words []string) {
	for field := range strings.FieldsSeq(text) {
		parts := strings.FieldsFunc(field, isUnspaced)
		if slices.ContainsFunc(parts, endOfName.MatchString) {
			parts = []string{field}
		}
		words = append(words, parts...)
	}
	return words
}

var endOfName = regexp.MustCompile(`^[.@][A-Za-z]`)
