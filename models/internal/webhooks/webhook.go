package webhooks

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/oauth"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// webhookSecrets is the content of Sealed. It leaves this package only in a request to the receiver,
// or through ReadSecret.
type webhookSecrets struct {
	Secret    string            `json:"secret,omitempty"`
	Previous  string            `json:"previous,omitempty"`
	Headers   map[string]string `json:"headers,omitempty"`
	ClientKey string            `json:"client_key,omitempty"`
	URL       string            `json:"url,omitempty"`
	OAuth2    oauth.Credentials `json:"oauth2,omitzero"`
	// Readable means that ReadSecret may return Secret: the user was never told that it cannot be shown again.
	Readable bool `json:"readable,omitempty"`
}

func (w Webhook) rowID() int64 { return w.ID }

// Wire returns the definition of the format that w.Format names.
func (w Webhook) Wire() *formats.Format { return w.format() }

func (w *Webhook) format() *formats.Format {
	if w.loadedFormat != nil && w.loadedFormat.Name == w.Format {
		return w.loadedFormat
	}
	return FormatByName(w.Format)
}

// FormatByName returns the format with a stored name. For an operator's format the result has only the name: see FormatLoader.
func FormatByName(name string) *formats.Format {
	if f, ok := formats.Lookup(cmp.Or(name, formats.Standard.Name)); ok {
		return f
	}
	return formats.Named(name)
}

// Signed reports whether the webhook has a secret.
func (w Webhook) Signed() bool { return w.secrets.Secret != "" }

// HeaderNames lists the custom headers, whose values cannot be read back.
func (w Webhook) HeaderNames() []string { return slices.Sorted(maps.Keys(w.secrets.Headers)) }

// ExposesSecret reports whether the secret itself crosses the network unencrypted.
func (w Webhook) ExposesSecret() bool {
	return w.Signed() && w.Wire().SecretInHeader && strings.HasPrefix(strings.ToLower(w.URL), "http:")
}

// Timeout is how long a receiver has to respond.
func (w Webhook) Timeout() time.Duration { return time.Duration(w.TimeoutSeconds) * time.Second }

// Active reports whether events are sent to the webhook.
func (w Webhook) Active() bool { return w.Enabled && w.DeletedAt == 0 }

// SkippedAsDisabled starts the reason of a delivery that was skipped because its webhook was disabled.
const SkippedAsDisabled = "the webhook was disabled: "

// SkipReason is the reason to record on a delivery that is skipped because its webhook is not active.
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
	case now < w.OverlapUntil && w.Wire().Overlaps:
		return []string{w.secrets.Secret, w.secrets.Previous}
	}
	return []string{w.secrets.Secret}
}

// Verify checks a request against the webhook's current secret, as its receiver would.
func Verify(w Webhook, request formats.Captured, now storage.Time) formats.Verdict {
	return w.Wire().Verify(request, w.secrets.Secret, now.Std())
}
