// Package formats defines the wire formats: envelope, headers, signature, success and retry rules, and how each format
// names certificate facts. It does no I/O. To add a format, write one file and list it in Signed or All. Define builds an
// operator's custom formats.
package formats

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/jsontext"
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

// Find is like Lookup, but searches the given formats.
func Find(among []*Format, name string) (*Format, bool) {
	i := slices.IndexFunc(among, func(f *Format) bool { return strings.EqualFold(f.Name, strings.TrimSpace(name)) })
	if i < 0 {
		return nil, false
	}
	return among[i], true
}

// Names joins the formats' names with commas.
func Names(formats []*Format) string {
	names := make([]string, len(formats))
	for i, f := range formats {
		names[i] = f.Name
	}
	return strings.Join(names, ", ")
}

// Format defines how an event is rendered, signed and retried.
type Format struct {
	Name  string
	Title string
	// Rule describes the success and retry rules to users, in one sentence.
	Rule     string
	PingType string
	// Types are the format's built-in event types. It is empty if the format uses another's Vocabulary.
	Types []EventType
	// Chat marks a chat service's format. Its URLs are credentials, and its 429 pauses the whole webhook.
	Chat bool
	// Own and Body are set for a custom format. Pass its messages through Message.WithBody before Render.
	Own  *Own
	Body *placeholder.Template

	// SignatureHeader is the header that holds the signature. It is empty for an unsigned format.
	SignatureHeader string
	// Headers are the format's other header names.
	Headers []string
	Signs   Signs
	// SecretOptional allows sending unsigned.
	SecretOptional bool
	// SecretInHeader means that SignatureHeader holds the secret itself.
	SecretInHeader bool
	// Overlaps means that after a rotation, requests are signed with both the old and the new secret for a while.
	Overlaps bool
	// Verbatim means that the body is the data, byte for byte. Any other format needs the data compact.
	Verbatim bool
	// ReadableSecret means that a secret which is set in this format can be read again.
	ReadableSecret bool
	// AttemptsByTime means that the vendor's API lists a webhook's attempts by time, which needs an extra row per attempt.
	AttemptsByTime bool

	// Delays are the waits before each retry. Jitter adds up to 10% to each.
	Delays []time.Duration
	Jitter bool

	goneStatuses []int                 // the statuses that disable the webhook at once
	vocabulary   *Format               // the format whose event types this one uses; nil for its own
	succeeded    func(status int) bool // nil for any 2xx
	retryable    func(status int) bool // nil for every status
	checkSecret  func(format, secret string) error
	render       func(m Message, secrets []string) Request
	// verify checks the signature and returns the time that it covers, if any.
	verify    func(c Captured, secret string) (ok bool, signedAt time.Time)
	translate func(f Fact) (Event, bool)
}

// Signs describes what a signature covers, for snippets and error messages. The zero value means only the body.
type Signs struct {
	// IDHeader is signed first. If set, the scheme is that of Standard Webhooks: a base64-decoded key and base64
	// signatures.
	IDHeader string
	// TimestampHeader is signed before the body. PerSecond is its resolution: 1 for seconds, 1000 for milliseconds.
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
	Subject scope.Subject
	EventID string
	// EventAlias is the publisher's own id for the event, or empty.
	EventAlias string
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

// values returns the values of the placeholder roots other than data.
func (m Message) values() placeholder.Values {
	return placeholder.Values{
		"id":             string(encode(m.EventID)),
		"uid":            string(encode(cmp.Or(m.EventAlias, m.EventID))),
		"entity_id":      string(encode(jsontext.OrNull(m.EntityID))),
		"type":           string(encode(m.Type)),
		"timestamp":      string(encode(m.OccurredAt.UTC().Format(time.RFC3339Nano))),
		"timestamp_unix": strconv.FormatInt(m.OccurredAt.Unix(), 10),
		"account":        string(encode(m.AccountKey)),
	}
}

// WithBody returns the message with its body rendered from a template. Only two kinds of format use that body: the standard
// format, with the webhook's template, and a custom format, with its Body. A nil template changes nothing.
func (m Message) WithBody(template *placeholder.Template) (_ Message, err error) {
	if template != nil {
		m.body, err = template.Render(m.Data, m.values())
	}
	return m, err
}

// Header is one header line. Unlike http.Header, a slice of them preserves order and letter case.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

type Request struct {
	Headers []Header
	Body    []byte
}

// UserAgent is the default for formats that do not set that header.
const UserAgent = "Sealpost/1"

// TestHeader marks pings and samples in every format.
const TestHeader = "Sealpost-Test"

// Render builds and signs a request. secrets holds the current secret and then, during a rotation, the previous one. It is
// empty for an unsigned webhook.
func (f *Format) Render(m Message, secrets []string) Request {
	r := f.render(m, secrets)
	headers := append(make([]Header, 0, len(r.Headers)+3), Header{"Content-Type", "application/json"})
	if !f.setsHeader("User-Agent") {
		headers = append(headers, Header{"User-Agent", UserAgent})
	}
	r.Headers = append(headers, r.Headers...)
	if m.Test {
		r.Headers = append(r.Headers, Header{TestHeader, "true"})
	}
	return r
}

// Reserves reports whether a custom header of this name would collide with the format's own.
func (f *Format) Reserves(name string) bool { return f.setsHeader(name) || isCommonHeader(name) }

func isCommonHeader(name string) bool {
	return strings.EqualFold(name, "Content-Type") || strings.EqualFold(name, TestHeader)
}

// Unsigned reports whether the format has no signature at all.
func (f *Format) Unsigned() bool { return f.SignatureHeader == "" }

// Vocabulary returns the format whose types and data this one sends, which may be itself.
func (f *Format) Vocabulary() *Format { return cmp.Or(f.vocabulary, f) }

// Gone reports whether the status disables the webhook at once.
func (f *Format) Gone(status int) bool { return slices.Contains(f.goneStatuses, status) }

// Named returns a stub for a custom format of which only the name is known, as in the history. It cannot render.
func Named(name string) *Format {
	return &Format{Name: name, Title: name, PingType: Standard.PingType, translate: translateStandard, vocabulary: Standard}
}

func (f *Format) setsHeader(name string) bool {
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

// Retryable reports whether a failed attempt may be retried. Status 0 means that there was no response.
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

// Translate converts a fact to the format's event. It returns false if the format has no event for that fact.
func (f *Format) Translate(fact Fact) (Event, bool) { return f.translate(fact) }

// PingMessage is the text of a test ping, unless the platform has a name of its own.
const PingMessage = "This is a test ping from Sealpost."

func (f *Format) Ping(webhookID string) Event { return f.PingFrom("Sealpost", webhookID) }

// PingFrom is like Ping, but names the given sender in the message.
func (f *Format) PingFrom(sender, webhookID string) Event {
	message := "This is a test ping from " + strings.TrimSuffix(sender, ".") + "."
	return Event{Type: f.PingType, Data: newObject(0).text("message", message).text("webhook_id", webhookID).close()}
}
