package delivery

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Most of an attempt's headers and frame is the same in every attempt, or follows from its time and
// its event. Each such phrase is stored as two bytes: the mark and a letter. JSON never holds the mark,
// so text that was stored in full reads as it is. A compressor would gain little on rows this small.
//
// The phrases and their order are stored data. Add to the end of a list, and change nothing else.
const (
	shorthandMark = "\x01"
	// The letters of an attempt's own phrases come before those of the common ones, which may go up to "~".
	firstOwnLetter    = '0'
	firstCommonLetter = '@'
	// minOwnPhrase keeps a short event type from matching within a UUID, which a search must find as it is.
	minOwnPhrase = 10
)

// Headers are stored as a JSON array of these.
const (
	firstHeader = `[{"name":"`
	nextHeader  = `"},{"name":"`
	headerValue = `","value":"`
)

var commonPhrases = []string{
	shorthandMark,
	firstHeader,
	nextHeader,
	headerValue,
	firstHeader + "Content-Type" + headerValue + "application/json",
	firstHeader + "Content-Type" + headerValue + "application/json" + nextHeader + "User-Agent" + headerValue + "Sealpost/1",
	nextHeader + "User-Agent" + headerValue,
	nextHeader + "webhook-id" + headerValue,
	nextHeader + "webhook-timestamp" + headerValue,
	nextHeader + "webhook-signature" + headerValue + "v1,",
	nextHeader + "svix-id" + headerValue,
	nextHeader + "svix-timestamp" + headerValue,
	nextHeader + "svix-signature" + headerValue + "v1,",
	firstHeader + "Date" + headerValue,
	nextHeader + "Date" + headerValue,
	firstHeader + "Content-Length" + headerValue,
	nextHeader + "Content-Length" + headerValue,
	nextHeader + "Content-Type" + headerValue,
	nextHeader + "Server" + headerValue,
	nextHeader + "Vary" + headerValue,
	nextHeader + "Etag" + headerValue,
	nextHeader + "X-Powered-By" + headerValue,
	nextHeader + "X-Request-Id" + headerValue,
	nextHeader + "X-Content-Type-Options" + headerValue + "nosniff",
	nextHeader + "X-Frame-Options" + headerValue,
	nextHeader + "Strict-Transport-Security" + headerValue + "max-age=",
	"Cache-Control" + headerValue,
	"Connection" + headerValue + "keep-alive",
	"application/json",
	"text/plain",
	"text/html",
	"; charset=utf-8",
}

// commonStarts marks the bytes with which a common phrase starts.
var commonStarts = func() (starts [256]bool) {
	for _, phrase := range commonPhrases {
		starts[phrase[0]] = true
	}
	return starts
}()

// shorthand holds an attempt's own phrases.
type shorthand []string

// responseShorthand needs no event, so an answer can be read without one.
func responseShorthand(started storage.Time) shorthand {
	date := started.Std().UTC().Format(http.TimeFormat)
	toTheMinute := date[:len(date)-len("00 GMT")]
	return shorthand{date, toTheMinute}
}

// requestShorthand uses only what never changes about an event, not even when it is erased.
func requestShorthand(started storage.Time, e Event) shorthand {
	occurred := e.OccurredAt.Std().UTC().Format(time.RFC3339Nano)
	return shorthand{
		e.UID(),
		e.Type,
		occurred,
		strconv.FormatInt(started.Std().Unix(), 10),
		`{"type":"` + e.Type + `","timestamp":"` + occurred + `","data":}`,
	}
}

func (s shorthand) shorten(text string) string {
	starts := commonStarts
	for _, phrase := range s {
		if len(phrase) >= minOwnPhrase {
			starts[phrase[0]] = true
		}
	}
	var short strings.Builder
	short.Grow(len(text))
	for text != "" {
		length, letter := 0, byte(0)
		if starts[text[0]] {
			length, letter = s.longestAt(text)
		}
		if length == 0 {
			short.WriteByte(text[0])
			text = text[1:]
			continue
		}
		short.WriteString(shorthandMark)
		short.WriteByte(letter)
		text = text[length:]
	}
	return short.String()
}

// longestAt finds the longest phrase with which text starts. Its length is 0 if there is none.
func (s shorthand) longestAt(text string) (length int, letter byte) {
	for i, phrase := range s {
		if len(phrase) >= minOwnPhrase && len(phrase) > length && strings.HasPrefix(text, phrase) {
			length, letter = len(phrase), firstOwnLetter+byte(i)
		}
	}
	for i, phrase := range commonPhrases {
		if len(phrase) > length && strings.HasPrefix(text, phrase) {
			length, letter = len(phrase), firstCommonLetter+byte(i)
		}
	}
	return length, letter
}

func (s shorthand) expand(short string) string {
	var text strings.Builder
	for {
		before, after, _ := strings.Cut(short, shorthandMark)
		text.WriteString(before)
		if after == "" {
			return text.String()
		}
		text.WriteString(s.phrase(after[0]))
		short = after[1:]
	}
}

func (s shorthand) phrase(letter byte) string {
	if i := int(letter) - firstOwnLetter; i >= 0 && i < len(s) {
		return s[i]
	}
	if i := int(letter) - firstCommonLetter; i >= 0 && i < len(commonPhrases) {
		return commonPhrases[i]
	}
	return "\ufffd" // a newer node has stored it
}
