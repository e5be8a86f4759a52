package webhooks

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/storage"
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
	DeletedAt storage.Time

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
	OverlapUntil storage.Time
	CreatedAt    storage.Time
	UpdatedAt    storage.Time

	Health
	Lane
	// Recent is filled in only for pages, by Tenant.WithRecent.
	Recent Recent `bun:"-"`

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
func (w Webhook) Wire() *formats.Format { return Wire(w.Format) }

// Wire finds a stored format name. Names are checked on the way in, and formats are never removed.
func Wire(name string) *formats.Format {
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

// SkipReason says why a webhook that is not active gets nothing.
func SkipReason(w Webhook) string {
	if w.DeletedAt != 0 {
		return "the webhook was deleted"
	}
	return SkippedAsDisabled + w.DisabledReason
}

// SigningSecrets returns the secrets that sign a request now, the current one first.
func SigningSecrets(w Webhook, now storage.Time) []string {
	switch {
	case !w.Signed():
		return nil
	case now < w.OverlapUntil:
		return []string{w.secrets.Secret, w.secrets.Previous}
	}
	return []string{w.secrets.Secret}
}

// HeaderValue returns the value of a custom header, for a request to the receiver.
func HeaderValue(w Webhook, name string) string { return w.secrets.Headers[name] }

// Verify checks a request against the webhook's current secret, as its receiver would.
func Verify(w Webhook, request formats.Captured, now storage.Time) formats.Verdict {
	return w.Wire().Verify(request, w.secrets.Secret, now.Std())
}
