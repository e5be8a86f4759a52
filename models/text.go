package models

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// line trims a one-line value and checks its length in characters.
func (p *problems) line(field, value string, limit int) string {
	value = p.paragraph(field, value, limit)
	if strings.ContainsAny(value, "\n\t") {
		p.addf(field, "must be a single line")
	}
	return value
}

// paragraph is line for a value that may have line breaks and tabs.
func (p *problems) paragraph(field, value string, limit int) string {
	value = strings.TrimSpace(lineBreaks.Replace(withoutColours(value)))
	switch {
	case !utf8.ValidString(value):
		p.addf(field, "is not valid UTF-8")
	case utf8.RuneCountInString(value) > limit:
		p.addf(field, "is longer than %d characters", limit)
	case strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }):
		p.addf(field, "must not contain control characters")
	}
	return value
}

var (
	lineBreaks = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	// terminalCode matches the codes for colours and the cursor, for links and titles, and the short ones.
	terminalCode = regexp.MustCompile(`(?:\x1b\[|\x{9b})[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b[ -/]*[0-~]`)
)

// withoutColours drops the codes that text picks up in a terminal.
func withoutColours(text string) string {
	if !strings.ContainsAny(text, "\x1b\u009b") {
		return text
	}
	return terminalCode.ReplaceAllString(text, "")
}

// printable is for a program's output, in which a stray control character is no reason to refuse it.
func printable(output string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return -1
		}
		return r
	}, lineBreaks.Replace(withoutColours(output)))
}

// shortened cuts the middle out of a text of more than limit characters. The cause of a failure
// may stand at either end.
func shortened(text string, limit int) string {
	const gap = "\n[…]\n"
	runes := []rune(strings.TrimSpace(text))
	if len(runes) <= limit {
		return text
	}
	half := (limit - utf8.RuneCountInString(gap)) / 2
	return string(runes[:half]) + gap + string(runes[len(runes)-half:])
}

func (p *problems) between(field string, value, low, high int) int {
	if value < low || value > high {
		p.addf(field, "is %d; it must be from %d to %d", value, low, high)
	}
	return value
}

// storable makes text from outside safe for a text column, and cuts it to limit bytes.
func storable(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit] + "…"
	}
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "\ufffd"), "\ufffd")
}

// keyword normalizes one of a fixed set of lower-case words.
func keyword[T ~string](word T) T { return T(strings.ToLower(strings.TrimSpace(string(word)))) }

// containing returns a LIKE pattern, for use with ESCAPE '!', that finds text anywhere.
func containing(text string) string {
	return "%" + strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(strings.ToLower(text)) + "%"
}
