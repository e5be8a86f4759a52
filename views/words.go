package views

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
)

// sentence turns one of the store's messages into a sentence.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	first, size := utf8.DecodeRuneInString(text)
	if word, _, _ := strings.Cut(text, " "); !strings.ContainsAny(word, "@._") { // an address or a name keeps its case
		first = unicode.ToUpper(first)
	}
	return string(first) + strings.TrimSuffix(text[size:], ".") + "."
}

func number[T int | int64](n T) string { return humanize.Comma(int64(n)) }

func count[T int | int64](n T, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return number(n) + " " + many
}

// deliveries counts deliveries up to the limit at which the store stops counting.
func deliveries(n int) string {
	if n >= models.MaxCounted {
		return number(n) + " or more deliveries"
	}
	return count(n, "delivery", "deliveries")
}

// span says a duration in its largest fitting unit.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	switch d = d.Abs(); {
	case d < time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d < time.Hour:
		return fmt.Sprintf("%d min", d.Round(time.Minute)/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%d h", d.Round(time.Hour)/time.Hour)
	}
	return fmt.Sprintf("%d days", d.Round(day)/day)
}

func relative(t, now models.Time) string {
	switch d := t.Sub(now); {
	case d.Abs() < time.Second:
		return "just now"
	case d > 0:
		return "in " + span(d)
	default:
		return span(d) + " ago"
	}
}

func exact(t models.Time) string { return t.Std().Format("2006-01-02 15:04:05 UTC") }

func latency(d time.Duration) string {
	switch {
	case d >= time.Second:
		return fmt.Sprintf("%.1f s", d.Seconds())
	case d < time.Millisecond:
		return "<1 ms"
	}
	return fmt.Sprintf("%d ms", d.Milliseconds())
}

// address shortens a webhook's URL for a list.
func address(url string) string {
	if inbox, ok := models.InboxID(url); ok {
		return "Test inbox " + inbox[max(0, len(inbox)-4):]
	}
	return strings.TrimPrefix(url, "https://")
}

func title(w models.Webhook) string { return cmp.Or(w.Description, address(w.URL)) }

func patterns(types []string) string {
	if len(types) > 4 {
		return fmt.Sprintf("%s and %d more", strings.Join(types[:3], ", "), len(types)-3)
	}
	if len(types) == 1 && types[0] == "*" {
		return "All events"
	}
	return strings.Join(types, ", ")
}

// maxShown bounds each body on a page; a link leads to the rest.
const maxShown = 32 << 10

// readable makes any bytes safe to show as text.
func readable(body []byte, limit int) string {
	text := strings.ToValidUTF8(string(body[:min(len(body), limit)]), "\ufffd")
	text = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && !strings.ContainsRune("\n\r\t", r) {
			return '\ufffd'
		}
		return r
	}, text)
	if len(body) > limit {
		text += "\n… " + humanize.IBytes(uint64(len(body)-limit)) + " more"
	}
	return text
}

// indented lays JSON out for reading and changes nothing but white space. Other bytes stay as they are.
func indented(body []byte) []byte {
	var out bytes.Buffer
	// Indenting multiplies deeply nested input, and a receiver chooses its own.
	if len(body) > 4*maxShown || bytes.Count(body, []byte("["))+bytes.Count(body, []byte("{")) > 1000 || json.Indent(&out, body, "", "  ") != nil {
		return body
	}
	return out.Bytes()
}

func headerLines(headers []formats.Header) string {
	lines := make([]string, len(headers))
	for i, h := range headers {
		lines[i] = h.Name + ": " + h.Value
	}
	return readable([]byte(strings.Join(lines, "\n")), maxShown)
}

// curl returns a command for a POSIX shell that repeats an attempt. Secrets stay redacted.
func curl(a models.Attempt, body []byte) string {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
	lines := []string{"curl --globoff --url " + quote(outbound.EscapeURL(a.URL))}
	for _, h := range a.RequestHeaders {
		lines = append(lines, "--header "+quote(h.Name+": "+h.Value))
	}
	data := "--data-raw " + quote(string(body))
	if len(body) > maxShown {
		data = "--data-binary @body.json"
	}
	return strings.Join(append(lines, data), " \\\n  ")
}

func when[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}
