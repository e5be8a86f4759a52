package views

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
)

// sentence turns one of the store's messages into a sentence.
func sentence(text string) string {
	return when(text == "", "", strings.TrimSuffix(capitalized(text), ".")+".")
}

func capitalized(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	word, _, _ := strings.Cut(text, " ")
	if text == "" || strings.ContainsAny(word, "@._") { // an address or a name keeps its case
		return text
	}
	return string(unicode.ToUpper(first)) + text[size:]
}

func number[T int | int64](n T) string { return humanize.Comma(int64(n)) }

func count[T int | int64](n T, one, many string) string {
	return number(n) + " " + when(n == 1, one, many)
}

// capped writes a count that the store stops at a limit.
func capped(n int) string { return number(n) + when(n >= models.MaxCounted, "+", "") }

func deliveries(n int) string { return capped(n) + when(n == 1, " delivery", " deliveries") }

// percent writes a share. It reads 0% or 100% only if it is exactly that.
func percent(share float64) string {
	tenths := math.Round(1000 * share)
	if share > 0 && share < 1 {
		tenths = min(max(tenths, 1), 999)
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", tenths/10), ".0") + "%"
}

// durationText formats a duration in its largest fitting unit.
func durationText(d time.Duration) string {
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
	const manyYears = 10
	years := t.Std().Year() - now.Std().Year() // a Duration overflows at 292 years
	switch d := t.Sub(now); {
	case t == 0:
		return unknownTime
	case years >= manyYears:
		return fmt.Sprintf("in %d years", years)
	case d.Abs() < time.Second:
		return "just now"
	case d > 0:
		return "in " + durationText(d)
	default:
		return durationText(d) + " ago"
	}
}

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
		return "Test inbox " + inboxNumber(inbox)
	}
	return shortened(strings.TrimPrefix(url, "https://"))
}

// maxName is the most characters that a name takes up in a heading or a list.
const maxName = 72

// shortened cuts the middle out of a long name. URLs tend to differ at their ends.
var shortened = textenc.Shortener{Limit: maxName, Head: maxName*3/4 - 1, Tail: maxName / 4}.Shorten

// inboxNumber is the end of an inbox's id, which is enough to distinguish an account's inboxes.
func inboxNumber(id string) string { return id[max(0, len(id)-4):] }

func formatTitle(name string) string { return models.Webhook{Format: name}.Wire().Title }

func title(w models.Webhook) string { return cmp.Or(shortened(w.Description), address(w.URL)) }

const allEvents = "All events"

// subscription says in a line what a webhook receives.
func subscription(w models.Webhook) string {
	return w.Wire().Title + " · " + patterns(w.EventTypes) + when(w.Scope.Type == scope.All, "", " for "+w.Scope.String()) +
		when(len(w.Channels) == 0, "", " in "+patterns(w.Channels)) +
		when(w.Filter == "", "", ", filtered")
}

func patterns(types []string) string {
	if len(types) > 4 {
		return fmt.Sprintf("%s and %d more", strings.Join(types[:3], ", "), len(types)-3)
	}
	if len(types) == 1 && types[0] == "*" {
		return allEvents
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

// indented indents JSON. It returns anything else unchanged.
func indented(body []byte) []byte {
	var out bytes.Buffer
	// Indenting greatly expands deeply nested JSON, which a receiver could send on purpose.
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
func curl(a models.Attempt) string {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
	lines := []string{"curl --globoff --url " + quote(outbound.EscapeURL(a.URL))}
	for _, h := range a.RequestHeaders {
		lines = append(lines, "--header "+quote(h.Name+": "+h.Value))
	}
	body := a.RequestBody()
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

// CountDeliveries is for a message, such as "3 deliveries".
func CountDeliveries(n int) string { return count(n, "delivery", "deliveries") }

// Numbers formats a list as "1, 2, 3".
func Numbers(numbers []int) string {
	return strings.Join(strings.Fields(strings.Trim(fmt.Sprint(numbers), "[]")), ", ")
}
