// Package formats holds the wire formats: envelope, headers, signature, success and retry rules,
// and each format's words for certificate facts. It does no I/O. To add a format, write one file
// and list it in All. An operator's own formats come from Define.
package formats

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/placeholder"
	"github.com/sealpost/sealpost/internal/scope"
)

var (
	// Signed lists the built-in formats that have a signature.
	Signed = []*Format{Standard, BBServer, BrandSSL, Bizbasics, Openprovider, VanityCert, Svix}
	// All lists the built-in formats, the default first.
	All = append(slices.Clone(Signed), Slack, Teams, Discord)
)

// Lookup finds a built-in format by name, in any letter case.
func Lookup(name string) (*Format, bool) { return Find(All, name) }

// Find is Lookup among any formats.
func Find(among []*Format, name string) (*Format, bool) {
	i := slices.IndexFunc(among, func(f *Format) bool { return strings.EqualFold(f.Name, strings.TrimSpace(name)) })
	if i < 0 {
		return nil, false
	}
	return among[i], true
}

// Names lists formats' names for a message.
func Names(formats []*Format) string {
	names := make([]string, len(formats))
	for i, f := range formats {
		names[i] = f.Name
	}
	return strings.Join(names, ", ")
}

// Format is one way of putting an event on the wire.
type Format struct {
	Name  string
	Title string
	// Rule states success and retries in a sentence.
	Rule     string
	PingType string
	// Types are the event types that receivers of this format know, unless it has another's Vocabulary.
	Types []EventType
	// Chat marks a chat service's format. Its URLs are credentials, and its 429 pauses the whole webhook.
	Chat bool
	// Own and Body are set for an operator's format. Its messages must come from Message.WithBody.
	Own  *Own
	Body *placeholder.Template

	// SignatureHeader carries the proof of origin. It is empty for a format that has none.
	SignatureHeader string
	// Headers are the format's other header names.
	Headers []string
	Signs   Signs
	// SecretOptional allows sending unsigned.
	SecretOptional bool
	// SecretInHeader means that SignatureHeader holds the secret itself.
	SecretInHeader bool
	// Overlaps means that a rotated secret can sign beside the new one for a while.
	Overlaps bool
	// Verbatim means that the body is the data, byte for byte. Any other format needs the data compact.
	Verbatim bool
	// ReadableSecret means that a secret which is set in this format can be read again.
	ReadableSecret bool
	// AttemptsByTime means that its API lists a webhook's attempts by their time, which costs a write for each.
	AttemptsByTime bool

	// Delays are the waits before each retry. With Jitter each grows by up to a tenth.
	Delays []time.Duration
	Jitter bool

	gone        []int                 // the statuses that disable the webhook at once
	words       *Format               // nil if it has its own
	succeeded   func(status int) bool // nil for any 2xx
	retryable   func(status int) bool // nil for every status
	checkSecret func(secret string) error
	render      func(m Message, secrets []string) Request
	// verify checks the signature and returns the time that it covers, if any.
	verify    func(c Captured, secret string) (ok bool, signedAt time.Time)
	translate func(f Fact) (Event, bool)
}

// Signs describes what a signature covers, for those who explain it. The zero value is the body alone.
type Signs struct {
	// IDHeader comes first and marks the scheme of Standard Webhooks: decoded key, base64 signatures.
	IDHeader string
	// TimestampHeader comes before the body, in units of which a second has PerSecond.
	TimestampHeader string
	PerSecond       int
	// LastMember is the envelope's last member, when only that is signed.
	LastMember string
}

// Event is a type with its data, in one format's vocabulary.
type Event struct {
	Type     string
	Data     []byte // a compact JSON object
	EntityID string
}

// Message is everything that a format may put into one attempt.
type Message struct {
	Event
	Subject    scope.Subject
	EventID    string
	OccurredAt time.Time
	EnqueuedAt time.Time
	Now        time.Time

	AccountKey     string
	AccountNumber  int64
	WebhookID      string
	WebhookNumber  int64
	DeliveryNumber int64
	DeliveryID     string
	DeliveryUUID   string // the same on every attempt
	AttemptUUID    string

	Ping bool
	Test bool // a ping or a sample

	body []byte // from a template
}

// Header is one header line. A slice of them keeps order and spelling.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Request is a rendered message.
type Request struct {
	Headers []Header
	Body    []byte
}

// UserAgent is sent by the formats that have none of their own.
const UserAgent = "Sealpost/1"

// TestHeader marks pings and samples in every format.
const TestHeader = "Sealpost-Test"

// Render builds and signs a request. secrets holds the current secret, then a rotated one that
// still overlaps; it is empty for an unsigned webhook.
func (f *Format) Render(m Message, secrets []string) Request {
	r := f.render(m, secrets)
	headers := append(make([]Header, 0, len(r.Headers)+3), Header{"Content-Type", "application/json"})
	if !f.owns("User-Agent") {
		headers = append(headers, Header{"User-Agent", UserAgent})
	}
	r.Headers = append(headers, r.Headers...)
	if m.Test {
		r.Headers = append(r.Headers, Header{TestHeader, "true"})
	}
	return r
}

// Reserves reports whether a custom header of this name would collide with the format's own.
func (f *Format) Reserves(name string) bool { return f.owns(name) || setForAll(name) }

func setForAll(name string) bool {
	return strings.EqualFold(name, "Content-Type") || strings.EqualFold(name, TestHeader)
}

// Unsigned reports whether the format has no signature at all.
func (f *Format) Unsigned() bool { return f.SignatureHeader == "" }

// Vocabulary returns the format whose types and data this one sends, which may be itself.
func (f *Format) Vocabulary() *Format { return cmp.Or(f.words, f) }

// Gone reports whether the status disables the webhook at once.
func (f *Format) Gone(status int) bool { return slices.Contains(f.gone, status) }

// Named stands for an operator's format where only its name is at hand, as in the history. It renders nothing.
func Named(name string) *Format {
	return &Format{Name: name, Title: name, PingType: Standard.PingType, translate: translateStandard, words: Standard}
}

func (f *Format) owns(name string) bool {
	return strings.EqualFold(name, f.SignatureHeader) ||
		slices.ContainsFunc(f.Headers, func(own string) bool { return strings.EqualFold(own, name) })
}

// Succeeded reports whether the status acknowledges a delivery.
func (f *Format) Succeeded(status int) bool {
	if f.succeeded != nil {
		return f.succeeded(status)
	}
	return status >= 200 && status < 300
}

// Retryable reports whether a failed attempt may be repeated. Status 0 means that no answer came.
func (f *Format) Retryable(status int) bool {
	if f.Gone(status) {
		return false
	}
	return status == 0 || f.retryable == nil || f.retryable(status)
}

// Delay returns the wait after the nth failed attempt, counted from 1, and false when none is left.
func (f *Format) Delay(n int) (time.Duration, bool) {
	if n > len(f.Delays) {
		return 0, false
	}
	delay := f.Delays[n-1]
	if f.Jitter {
		delay += rand.N(delay / 10)
	}
	return delay, true
}

// Translate puts a fact into the format's words. It returns false when the format has none.
func (f *Format) Translate(fact Fact) (Event, bool) { return f.translate(fact) }

// PingMessage is the text of a test ping, unless the platform has a name of its own.
const PingMessage = "This is a test ping from Sealpost."

// Ping returns the event of a test ping.
func (f *Format) Ping(webhookID string) Event { return f.PingFrom("Sealpost", webhookID) }

// PingFrom is Ping in a platform's name.
func (f *Format) PingFrom(sender, webhookID string) Event {
	message := "This is a test ping from " + strings.TrimSuffix(sender, ".") + "."
	return Event{Type: f.PingType, Data: newObject(0).text("message", message).text("webhook_id", webhookID).close()}
}
