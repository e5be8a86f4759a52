package delivery

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Most of an attempt's headers and request frame is the same in every attempt, or can be derived from its time
// and event. This dictionary codec stores each such phrase as two bytes: an escape byte and a letter. JSON never
// contains the escape byte, so unencoded text decodes to itself. A compressor would gain little on rows this small.
//
// The phrases and their order are stored data. Only append to a list.
const (
	escapeByte = "\x01"
	// The letters of an attempt's own phrases come before those of the common phrases, which may go up to "~".
	firstOwnLetter    = '0'
	firstCommonLetter = '@'
	// minOwnPhrase keeps a short event type from matching inside a UUID, which searches must find unencoded.
	minOwnPhrase = 10
)

// Headers are stored as a JSON array of these.
const (
	firstHeader = `[{"name":"`
	nextHeader  = `"},{"name":"`
	headerValue = `","value":"`
)

var commonPhrases = []string{
	escapeByte,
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

// commonStarts marks the first bytes of the common phrases, so that encode can skip most positions.
var commonStarts = func() (starts [256]bool) {
	for _, phrase := range commonPhrases {
		starts[phrase[0]] = true
	}
	return starts
}()

// attemptCodec holds the phrases that are specific to one attempt.
type attemptCodec []string

// responseCodec does not depend on the event, so a response can be decoded without loading it.
func responseCodec(started storage.Time) attemptCodec {
	date := started.Std().UTC().Format(http.TimeFormat)
	toTheMinute := date[:len(date)-len("00 GMT")]
	return attemptCodec{date, toTheMinute}
}

// requestCodec uses only fields of the event that never change, even when it is erased.
func requestCodec(started storage.Time, e Event) attemptCodec {
	occurred := e.OccurredAt.Std().UTC().Format(time.RFC3339Nano)
	return attemptCodec{
		e.UID(),
		e.Type,
		occurred,
		strconv.FormatInt(started.Std().Unix(), 10),
		`{"type":"` + e.Type + `","timestamp":"` + occurred + `","data":}`,
	}
}

func (c attemptCodec) encode(text string) string {
	starts := commonStarts
	for _, phrase := range c {
		if len(phrase) >= minOwnPhrase {
			starts[phrase[0]] = true
		}
	}
	var encoded strings.Builder
	encoded.Grow(len(text))
	for text != "" {
		length, letter := 0, byte(0)
		if starts[text[0]] {
			length, letter = c.longestAt(text)
		}
		if length == 0 {
			encoded.WriteByte(text[0])
			text = text[1:]
			continue
		}
		encoded.WriteString(escapeByte)
		encoded.WriteByte(letter)
		text = text[length:]
	}
	return encoded.String()
}

// longestAt finds the longest phrase with which text starts. Its length is 0 if there is none.
func (c attemptCodec) longestAt(text string) (length int, letter byte) {
	for i, phrase := range c {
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

func (c attemptCodec) decode(encoded string) string {
	var text strings.Builder
	for {
		before, after, _ := strings.Cut(encoded, escapeByte)
		text.WriteString(before)
		if after == "" {
			return text.String()
		}
		text.WriteString(c.phrase(after[0]))
		encoded = after[1:]
	}
}

func (c attemptCodec) phrase(letter byte) string {
	if i := int(letter) - firstOwnLetter; i >= 0 && i < len(c) {
		return c[i]
	}
	if i := int(letter) - firstCommonLetter; i >= 0 && i < len(commonPhrases) {
		return commonPhrases[i]
	}
	return "\ufffd" // a phrase that only a newer release knows
}
