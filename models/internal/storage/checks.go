package storage

import (
	"encoding/json"
	"net/mail"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/weburl"
)

// Email checks an e-mail address, and returns it in lower case.
func (p *Problems) Email(text string) string {
	const maxEmail = 254
	email := strings.ToLower(p.Line("email", text, maxEmail))
	if parsed, err := mail.ParseAddress(email); err != nil || parsed.Address != email {
		p.Addf("email", "enter an e-mail address, like name@example.com")
	}
	return email
}

// Optional returns normalize's result for a text field, "" if the field is blank, and old if it is absent or invalid.
func (p *Problems) Optional(field string, given Nullable[string], old string, normalize func(string) (string, error)) string {
	text := textenc.Trim(given.Or(old))
	if text == "" {
		return ""
	}
	normal, err := normalize(text)
	if err != nil {
		p.Check(field, err)
		return old
	}
	return normal
}

// ReturnURL checks the optional address of a page of the platform.
func (p *Problems) ReturnURL(text string) string {
	return p.Optional("return_url", Given(text), "", weburl.Page)
}

// RetrySchedule checks a list of delays in seconds.
func (p *Problems) RetrySchedule(delays *[]int) *[]int {
	const maxRetries, maxDelay = 100, 7 * 24 * 60 * 60
	outOfRange := func(seconds int) bool { return seconds < 0 || seconds > maxDelay }
	if delays != nil && (len(*delays) > maxRetries || slices.ContainsFunc(*delays, outOfRange)) {
		p.Addf("retry_schedule", "enter at most %d waits, each from 0 to %d seconds", maxRetries, maxDelay)
	}
	return delays
}

// NormalizeEmail normalizes an address from a public form, which may hold anything.
func NormalizeEmail(text string) string {
	const maxBytes = 300
	return SanitizeText(Keyword(text), maxBytes)
}

// Nullable distinguishes JSON's null from an absent member.
type Nullable[T any] struct {
	Set   bool
	Value *T
}

// UnmarshalJSON is called for null too, but not for an absent member.
func (n *Nullable[T]) UnmarshalJSON(raw []byte) error {
	n.Set = true
	return json.Unmarshal(raw, &n.Value)
}

// MarshalJSON writes null for an absent member too.
func (n Nullable[T]) MarshalJSON() ([]byte, error) { return jsontext.Marshal(n.Value) }

// Or returns the value, which is the zero value for null, or old for an absent member.
func (n Nullable[T]) Or(old T) (value T) {
	if !n.Set {
		return old
	}
	return ValueOr(n.Value, value)
}

// Given returns a Nullable that is set to a value.
func Given[T any](value T) Nullable[T] { return Nullable[T]{Set: true, Value: &value} }
