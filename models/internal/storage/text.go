package storage

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/textenc"
)

// Object checks a JSON object, and returns it without the white space between its tokens.
func (p *Problems) Object(field string, raw []byte) []byte {
	if len(raw) == 0 {
		p.Missing(field)
		return nil
	}
	if !jsontext.IsObject(raw) {
		p.Addf(field, "enter a JSON object")
		return nil
	}
	return jsontext.WithoutSpace(raw)
}

// Line trims a one-line value and checks its length in characters.
func (p *Problems) Line(field, value string, limit int) string {
	value = p.Paragraph(field, value, limit)
	if strings.ContainsAny(value, "\n\t") {
		p.Addf(field, "use a single line")
	}
	return value
}

// Paragraph is Line for a value that may have line breaks and tabs.
func (p *Problems) Paragraph(field, value string, limit int) string {
	value = textenc.Trim(lineBreaks.Replace(StripANSI(value)))
	switch {
	case !utf8.ValidString(value):
		p.Addf(field, "the text is not valid UTF-8")
	case utf8.RuneCountInString(value) > limit:
		p.Addf(field, "use at most %d characters", limit)
	case strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }):
		p.Addf(field, "remove the control characters")
	}
	return value
}

var (
	lineBreaks = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	// terminalCode matches ANSI escape sequences: CSI (colours, the cursor), OSC (links, titles) and the short ones.
	terminalCode = regexp.MustCompile(`(?:\x1b\[|\x{9b})[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b[ -/]*[0-~]`)
)

func StripANSI(text string) string {
	if !strings.ContainsAny(text, "\x1b\u009b") {
		return text
	}
	return terminalCode.ReplaceAllString(text, "")
}

// Printable removes escape sequences and control characters from a program's output, instead of rejecting it.
func Printable(output string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return -1
		}
		return r
	}, lineBreaks.Replace(StripANSI(output)))
}

// Between checks a number's range, and returns the number.
func (p *Problems) Between(field string, value, low, high int) int {
	if value < low || value > high {
		p.Addf(field, "enter a number from %d to %d", low, high)
	}
	return value
}

// SanitizeText makes text from outside safe for a text column, and cuts it to limit bytes.
func SanitizeText(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit] + "…"
	}
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "\ufffd"), "\ufffd")
}

// Keyword normalizes one of a fixed set of lower-case words.
func Keyword[T ~string](word T) T { return T(strings.ToLower(textenc.Trim(string(word)))) }

// ValueOr returns an optional field's value, or otherwise if it is absent.
func ValueOr[T any](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}
