package delivery

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/models/internal/storage"
)

var (
	sentAt    = storage.TimeOf(time.Date(2026, 3, 4, 9, 15, 2, 500_000_000, time.UTC))
	sentEvent = Event{ID: 7, Nonce: 42, Type: "certificate.issued", OccurredAt: sentAt - 250_000}
)

func TestAttemptCodecRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := sentEvent
		e.Type = rapid.StringMatching(`[a-z0-9.]{1,20}`).Draw(t, "type")
		c := requestCodec(sentAt, e)
		piece := rapid.OneOf(rapid.SampledFrom(slices.Concat(commonPhrases, c)), rapid.String(), rapid.StringMatching(`\x01[0-9@-Z]?`))
		text := strings.Join(rapid.SliceOf(piece).Draw(t, "pieces"), "")
		encoded := c.encode(text)
		if got := c.decode(encoded); got != text {
			t.Fatalf("%q came back as %q", text, got)
		}
		if !utf8.ValidString(encoded) {
			t.Fatalf("%q is not text, so PostgreSQL would reject it", encoded)
		}
	})
}

// Stored attempts are read with these phrases, so a change here changes what they show.
func TestAttemptCodecIsStable(t *testing.T) {
	const released = 32
	if got := fmt.Sprintf("%.8x", sha256.Sum256([]byte(strings.Join(commonPhrases[:released], "\n")))); got != "10f357e213966a84" {
		t.Errorf("the common phrases have changed: %s", got)
	}
	if last := firstCommonLetter + len(commonPhrases) - 1; last > '~' {
		t.Errorf("the common phrases run to the byte %d", last)
	}
	for want, got := range map[string]string{
		sentEvent.UID() + ` certificate.issued 2026-03-04T09:15:02.25Z 1772615702`:    requestCodec(sentAt, sentEvent).decode("\x010 \x011 \x012 \x013"),
		`{"type":"certificate.issued","timestamp":"2026-03-04T09:15:02.25Z","data":}`: requestCodec(sentAt, sentEvent).decode("\x014"),
		`[{"name":"Date","value":"Wed, 04 Mar 2026 09:15:02 GMT"}]`:                   responseCodec(sentAt).decode("\x01M\x010\"}]"),
		`Wed, 04 Mar 2026 09:15:03 GMT`:                                               responseCodec(sentAt).decode("\x01103 GMT"),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
