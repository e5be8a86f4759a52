package webhooks

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/oauth"
	"github.com/sealpost/sealpost/internal/placeholder"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Webhook is a URL with the events it wants and the way they are sent.
type Webhook struct {
	// ID is also the integer id that vendor formats show.
	ID  int64 `bun:",pk,autoincrement"`
	UID string
	// Alias is the platform's own id for it, or empty.
	Alias     string
	AccountID int64
	// Stamp changes with every write, which is all that the cache needs to check.
	Stamp int64
	// DeletedAt marks a webhook that is kept, without its secrets, only to explain its history.
	DeletedAt storage.Time

	// URL shows only the host if HidesURL.
	URL            string
	Description    string
	Format         string
	EventTypes     []string
	Scope          scope.Scope
	Channels       []string `bun:",nullzero"`
	RetrySchedule  *[]int   // nil for the format's
	TimeoutSeconds int
	DisableAfter   int
	Ordered        bool
	RateLimit      int
	ClientCert     string
	CACert         string `bun:"ca_cert"`
	// Filter and Template are compact JSON, or empty.
	Filter         string
	Template       string
	AcceptStatuses []int             `bun:",nullzero"`
	Metadata       map[string]string `bun:",nullzero"`
	Sealed         []byte
	// OverlapUntil is when the secret before the last rotation stops signing.
	OverlapUntil storage.Time
	CreatedAt    storage.Time
	UpdatedAt    storage.Time

	Health
	Lane
	// Recent is filled in only for pages, by Tenant.WithRecent.
	Recent Recent `bun:"-"`
	// InboxDeleted means that the URL is that of a test inbox which is gone. Only Tenant.Webhook fills it in.
	InboxDeleted bool `bun:"-"`
	// NewSecret is filled in only by an update that had to generate a secret. It cannot be read again.
	NewSecret string `bun:"-"`

	secrets  webhookSecrets
	filter   *filter.Filter
	template *placeholder.Template
	// wire is the format, if that is the operator's and has been loaded. The cache does not keep it current.
	wire *formats.Format
}

// webhookSecrets is the content of Sealed. It leaves this package only inside a request to the receiver,
// and by ReadSecret.
type webhookSecrets struct {
	Secret    string            `json:"secret,omitempty"`
	Previous  string            `json:"previous,omitempty"`
	Headers   map[string]string `json:"headers,omitempty"`
	ClientKey string            `json:"client_key,omitempty"`
	URL       string            `json:"url,omitempty"`
	OAuth2    oauth.Credentials `json:"oauth2,omitzero"`
	// Readable means that nobody was ever told that Secret could not be read again.
	Readable bool `json:"readable,omitempty"`
}

func (w Webhook) rowID() int64 { return w.ID }

// Wire returns the webhook's format.
func (w Webhook) Wire() *formats.Format { return w.format() }

func (w *Webhook) format() *formats.Format {
	if w.wire != nil && w.wire.Name == w.Format {
		return w.wire
	}
	return Wire(w.Format)
}

// Wire finds a stored format name. Of an operator's format it knows only that name: see FormatLoader.
func Wire(name string) *formats.Format {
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
	case now < w.OverlapUntil && w.Wire().Overlaps:
		return []string{w.secrets.Secret, w.secrets.Previous}
	}
	return []string{w.secrets.Secret}
}

// Verify checks a request against the webhook's current secret, as its receiver would.
func Verify(w Webhook, request formats.Captured, now storage.Time) formats.Verdict {
	return w.Wire().Verify(request, w.secrets.Secret, now.Std())
}
