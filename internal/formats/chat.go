package formats

import (
	"net/http"
	"strings"
	"unicode/utf16"
)

// chat fills in the settings that all chat formats share. They are unsigned, because the URL is the credential.
func chat(f Format, render func(card) Request) *Format {
	f.PingType = Standard.PingType
	f.Chat = true
	f.Delays = standardDelays
	f.Jitter = true
	f.retryable = isTransientStatus
	f.render = func(m Message, _ []string) Request { return render(cardOf(m)) }
	f.translate = translateStandard
	f.vocabulary = Standard
	return &f
}

// ChatRateLimit is the default rate limit of a webhook in a chat format: the one that Slack documents.
const ChatRateLimit = 1

func isTransientStatus(status int) bool {
	return status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status/100 == 5
}

// escapeAndTruncate escapes text one character at a time, and truncates the result to limit UTF-16 code units. That also
// satisfies a limit that is counted in characters.
func escapeAndTruncate(text string, limit int, escape func(rune) string) string {
	var out strings.Builder
	units := 0
	cut := 0 // where an ellipsis still fits
	for _, r := range text {
		escaped := escape(r)
		for _, part := range escaped {
			units += utf16.RuneLen(part)
		}
		if units > limit {
			return out.String()[:cut] + "…"
		}
		out.WriteString(escaped)
		if units < limit {
			cut = out.Len()
		}
	}
	return out.String()
}

// zeroWidthSpace invisibly breaks up text that a service would interpret as a mention or a function.
const zeroWidthSpace = "\u200b"
