package models

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
)

// Webhook is a URL with the events it wants and the way they are sent.
type Webhook struct {
	// ID is also the integer id that vendor formats show.
	ID        int64 `bun:",pk,autoincrement"`
	UID       string
	AccountID int64
	// Stamp changes with every write, which is all that the cache needs to check.
	Stamp int64
	// DeletedAt marks a webhook that is kept, without its secrets, only to explain its history.
	DeletedAt Time

	URL            string
	Description    string
	Format         string
	EventTypes     []string
	Scope          scope.Scope
	RetrySchedule  *[]int // nil for the format's
	TimeoutSeconds int
	DisableAfter   int
	Ordered        bool
	RateLimit      int
	ClientCert     string
	CACert         string `bun:"ca_cert"`
	Sealed         []byte
	// OverlapUntil is when the secret before the last rotation stops signing.
	OverlapUntil Time
	CreatedAt    Time
	UpdatedAt    Time

	Health
	Lane

	secrets webhookSecrets
}

// webhookSecrets is the content of Sealed. It leaves this package only inside a request to the receiver.
type webhookSecrets struct {
	Secret    string            `json:"secret,omitempty"`
	Previous  string            `json:"previous,omitempty"`
	Headers   map[string]string `json:"headers,omitempty"`
	ClientKey string            `json:"client_key,omitempty"`
}

func (w Webhook) rowID() int64 { return w.ID }

// Wire returns the webhook's format.
func (w Webhook) Wire() *formats.Format { return wire(w.Format) }

// wire finds a stored format name. Names are checked on the way in, and formats are never removed.
func wire(name string) *formats.Format {
	if f, ok := formats.Lookup(name); ok {
		return f
	}
	return formats.Standard
}

// Signed reports whether the webhook has a secret.
func (w Webhook) Signed() bool { return w.secrets.Secret != "" }

// HeaderNames lists the custom headers, whose values cannot be read back.
func (w Webhook) HeaderNames() []string { return slices.Sorted(maps.Keys(w.secrets.Headers)) }

// ExposesSecret reports whether the secret itself crosses the network unencrypted.
func (w Webhook) ExposesSecret() bool {
	return w.Signed() && w.Wire().SecretInHeader && strings.HasPrefix(strings.ToLower(w.URL), "http:")
}

// Timeout is how long a receiver has to answer.
func (w Webhook) Timeout() time.Duration { return time.Duration(w.TimeoutSeconds) * time.Second }

// Active reports whether events are sent to the webhook.
func (w Webhook) Active() bool { return w.Enabled && w.DeletedAt == 0 }

// SkippedAsDisabled starts the reason of a delivery that was skipped because its webhook was disabled.
const SkippedAsDisabled = "the webhook was disabled: "

// skipReason says why a webhook that is not active gets nothing.
func (w Webhook) skipReason() string {
	if w.DeletedAt != 0 {
		return "the webhook was deleted"
	}
	return SkippedAsDisabled + w.DisabledReason
}

// retryDelay returns the wait after the nth failed attempt, and false when none is left.
func (w Webhook) retryDelay(n int) (time.Duration, bool) {
	if w.RetrySchedule == nil {
		return w.Wire().Delay(n)
	}
	if n > len(*w.RetrySchedule) {
		return 0, false
	}
	return time.Duration((*w.RetrySchedule)[n-1]) * time.Second, true
}

func (w Webhook) signingSecrets(now Time) []string {
	switch {
	case !w.Signed():
		return nil
	case now < w.OverlapUntil:
		return []string{w.secrets.Secret, w.secrets.Previous}
	}
	return []string{w.secrets.Secret}
}
