package views

import (
	"encoding/json"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/formats"
)

// highlighted adds colours to JSON without changing its text. From the first invalid byte, as in a truncated body, the
// rest is plain.
func highlighted(text string) templ.Component {
	var page strings.Builder
	done := 0
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	for strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[") {
		token, err := decoder.Token()
		if err != nil {
			break
		}
		if _, bracket := token.(json.Delim); bracket {
			continue
		}
		end := int(decoder.InputOffset())
		value := strings.TrimLeft(text[done:end], "{}[],: \t\r\n")
		page.WriteString(text[done : end-len(value)]) // only the characters just trimmed, which need no escape
		writeSpan(&page, tokenClass(token, text[end:]), value)
		done = end
	}
	page.WriteString(templ.EscapeString(text[done:]))
	return templ.Raw(page.String())
}

func tokenClass(token json.Token, after string) string {
	switch token.(type) {
	case string:
		return when(strings.HasPrefix(strings.TrimLeft(after, " \t\r\n"), ":"), "hl-name", "hl-text")
	case json.Number:
		return "hl-number"
	}
	return "hl-word"
}

// headBox shows the first line of a request or a response, if there is one, and its headers.
func headBox(label, first string, headers []formats.Header) templ.Component {
	var page strings.Builder
	if first != "" {
		writeSpan(&page, "hl-first", readable([]byte(first), maxShown))
	}
	for line := range strings.Lines(headerLines(headers)) {
		if page.Len() > 0 {
			page.WriteByte('\n')
		}
		name, value, found := strings.Cut(strings.TrimSuffix(line, "\n"), ":")
		writeSpan(&page, "hl-name", name)
		if found {
			page.WriteString(":" + templ.EscapeString(value))
		}
	}
	return codeBox(label, templ.Raw(page.String()))
}

func writeSpan(page *strings.Builder, class, text string) {
	page.WriteString(`<span class="` + class + `">` + templ.EscapeString(text) + "</span>")
}
