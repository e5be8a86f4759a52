package delivery

import (
	"bytes"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Attempt is one request of a delivery, with its response. Secrets are already redacted.
type Attempt struct {
	DeliveryID int64 `bun:",pk"`
	Number     int   `bun:",pk"`
	StartedAt  storage.Time
	DurationUS int64 `bun:"duration_us"`
	// StatusCode is 0 if there was no response. Failure is empty for a success.
	StatusCode int
	Failure    outbound.Failure
	Cause      outbound.Cause
	Error      string
	// Resent means that a resend or a recovery caused the attempt.
	Resent bool
	// Recovered means that it was a recovery. RequestedBy is who asked for a resend, a recovery or a test.
	Recovered   bool
	RequestedBy string

	URL            string
	Format         string
	RequestHeaders []formats.Header `bun:"-"`
	// The event's data is stored once, not with every attempt: RequestFrame is the body with the
	// data cut out at DataAt. When the body does not contain the data as it is, DataAt is -1.
	DataAt       int
	RequestFrame []byte `bun:"-"`

	ResponseHeaders []formats.Header `bun:"-"`
	ResponseBody    []byte

	data []byte
	// wire is set only until the attempt is recorded.
	wire *formats.Format
}

// Trigger is why an attempt was made.
type Trigger string

// The triggers. The values are part of the API.
const (
	TriggerFirst    Trigger = "first"
	TriggerRetry    Trigger = "retry"
	TriggerResend   Trigger = "resend"
	TriggerRecovery Trigger = "recovery"
	TriggerTest     Trigger = "test"
)

// TriggerOf says why one of the delivery's attempts was made.
func (d Delivery) TriggerOf(a Attempt) Trigger {
	switch {
	case d.Test:
		return TriggerTest
	case a.Recovered:
		return TriggerRecovery
	case a.Resent:
		return TriggerResend
	case a.Number > 1:
		return TriggerRetry
	}
	return TriggerFirst
}

// Duration is how long the request took.
func (a Attempt) Duration() time.Duration { return time.Duration(a.DurationUS) * time.Microsecond }

// Succeeded reports whether the receiver acknowledged the request.
func (a Attempt) Succeeded() bool { return a.Failure == "" }

// EffectiveStatus is StatusCode, or the error that a chat service has reported in the body of a 200.
func (a Attempt) EffectiveStatus() int { return a.Wire().EffectiveStatus(a.StatusCode, a.ResponseBody) }

// Wire returns the format that the attempt was sent in.
func (a Attempt) Wire() *formats.Format {
	if a.wire != nil {
		return a.wire
	}
	return webhooks.FormatByName(a.Format)
}

// RequestBody returns the exact bytes that were sent.
func (a Attempt) RequestBody() []byte {
	if a.DataAt < 0 {
		return a.RequestFrame
	}
	return slices.Concat(a.RequestFrame[:a.DataAt], a.data, a.RequestFrame[a.DataAt:])
}

// Location returns the target of a redirect.
func (a Attempt) Location() string { return a.responseHeader("Location") }

func (a Attempt) responseHeader(name string) string {
	return formats.Request{Headers: a.ResponseHeaders}.Captured().Header.Get(name)
}

// decodeResponse converts to UTF-8 a body that the first release stored in the receiver's character set.
// A body with NULs is left alone: it may be UTF-16, in which redaction would have missed secrets.
func (a *Attempt) decodeResponse() {
	if !utf8.Valid(a.ResponseBody) && !bytes.Contains(a.ResponseBody, []byte{0}) {
		a.ResponseBody = textenc.DecodeLabelled(a.ResponseBody, a.responseHeader("Content-Type"))
	}
}

func (a *Attempt) setBody(body, data []byte) {
	a.data = data
	a.DataAt = bytes.Index(body, data)
	a.RequestFrame = body
	if a.DataAt >= 0 {
		frame := make([]byte, 0, len(body)-len(data)) // not nil, which would be NULL, even if the body is all data
		a.RequestFrame = append(append(frame, body[:a.DataAt]...), body[a.DataAt+len(data):]...)
	}
}
