package webhooks

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// WebhookInput creates or changes a webhook, from the console or any API. A nil field keeps its value.
type WebhookInput struct {
	URL            *string                 `json:"url,omitempty" doc:"http or https. Required on creation"`
	Description    *string                 `json:"description,omitempty"`
	Format         *string                 `json:"format,omitempty" doc:"standard by default"`
	EventTypes     *[]string               `json:"event_types,omitempty" doc:"Exact names, * (the default), or a prefix such as ssl_panel.*"`
	Scope          *scope.Scope            `json:"scope,omitempty"`
	Secret         *string                 `json:"secret,omitempty" doc:"Generated when absent. Empty sends unsigned, where the format allows it"`
	Headers        *map[string]string      `json:"headers,omitempty" doc:"Replaces all custom headers. Values are write-only"`
	RetrySchedule  storage.Nullable[[]int] `json:"retry_schedule,omitzero" doc:"Seconds before each retry; [] for none, null for the format's"`
	TimeoutSeconds *int                    `json:"timeout_seconds,omitempty" minimum:"1" maximum:"30" doc:"15 by default"`
	DisableAfter   *int                    `json:"disable_after,omitempty" minimum:"0" doc:"Failed deliveries in a row; 10 by default, 0 for never"`
	Ordered        *bool                   `json:"ordered,omitempty" doc:"One at a time, in publish order"`
	RateLimit      storage.Nullable[int]   `json:"rate_limit,omitzero" doc:"Most requests a second; 0 or null for no limit. A chat format always has one, 1 by default"`
	Enabled        *bool                   `json:"enabled,omitempty"`
	ClientCert     *string                 `json:"client_cert,omitempty" doc:"PEM certificate to present to the receiver; empty removes it and its key"`
	ClientKey      *string                 `json:"client_key,omitempty" doc:"Its PEM key. Write-only"`
	CACert         *string                 `json:"ca_cert,omitempty" doc:"PEM certificates to trust in place of the system's"`

	Filter         json.RawMessage                     `json:"filter,omitempty" doc:"A JSON pattern over {type, data} that events must fit; null removes it"`
	Template       json.RawMessage                     `json:"template,omitempty" doc:"A JSON value with {{placeholders}} that becomes the body, in the standard format; null removes it"`
	Signing        *Signing                            `json:"signing,omitempty" doc:"hmac (the default) or ed25519, in the standard format"`
	OAuth2         storage.Nullable[OAuth2Input]       `json:"oauth2,omitzero" doc:"Client credentials for a bearer token; null removes them"`
	AcceptStatuses storage.Nullable[[]int]             `json:"accept_statuses,omitzero" doc:"Further statuses that count as success, such as [302]"`
	Metadata       storage.Nullable[map[string]string] `json:"metadata,omitzero" doc:"Your own strings by name, which are never sent. Replaces all of them"`
	Channels       storage.Nullable[[]string]          `json:"channels,omitzero" doc:"Take only the events that are in one of these, up to 10; with none, take all"`
	Alias          storage.Nullable[string]            `json:"uid,omitzero" doc:"Your own id for it, unique in the account. Paths take it in place of the id"`

	// KeepHeaders names custom headers that keep their stored value when Headers replaces the rest.
	KeepHeaders []string `json:"-"`
	// With MergeHeaders, Headers replaces only those of its own names, and DropHeaders names the ones to remove.
	MergeHeaders bool     `json:"-"`
	DropHeaders  []string `json:"-"`
	// SignAgain generates a secret for a webhook that has none, unless Secret is given.
	SignAgain bool `json:"-"`
	// Before is optional: see storage.ErrChanged.
	Before *Webhook `json:"-"`
}

// The limits on a webhook.
const (
	maxDescription    = 500
	maxPatterns       = 500
	maxTimeoutSeconds = 30
	maxDisableAfter   = 1_000_000
	maxRateLimit      = 100_000
	maxHeaderValue    = 4096
	maxAccepted       = 20
	maxChannels       = 10
	maxPEM            = 32 << 10
)

// DefaultWebhook holds the values of the fields that are not given on creation.
func DefaultWebhook() Webhook {
	return Webhook{
		Format:         formats.All[0].Name,
		EventTypes:     []string{"*"},
		Scope:          scope.Scope{Type: scope.All},
		TimeoutSeconds: 15,
		DisableAfter:   10,
		Health:         Health{Enabled: true},
	}
}

// apply returns the webhook with the input's settings. Enabled is left to the caller.
func (in WebhookInput) apply(c storage.Conn, old Webhook) (Webhook, error) {
	if in.Before != nil && in.Before.UpdatedAt != old.UpdatedAt {
		return old, storage.ErrChanged
	}
	var p storage.Problems
	w := old
	known, err := applyFormat(c, &p, &w, in.Format)
	if err != nil {
		return old, err
	}
	applyURL(&p, &w, in.URL)
	w.Description = p.Line("description", storage.ValueOr(in.Description, w.Description), maxDescription)
	if in.EventTypes != nil {
		w.EventTypes = checkPatterns(&p, *in.EventTypes)
	}
	w.Channels = p.Names("channels", in.Channels.Or(w.Channels), maxChannels)
	w.Alias = p.Alias("uid", in.Alias.Or(w.Alias))
	w.Scope, err = storage.ValueOr(in.Scope, w.Scope).Normalize()
	p.Check("scope", err)
	if in.RetrySchedule.Set {
		w.RetrySchedule = p.RetrySchedule(in.RetrySchedule.Value)
	}
	w.TimeoutSeconds = p.Between("timeout_seconds", storage.ValueOr(in.TimeoutSeconds, w.TimeoutSeconds), 1, maxTimeoutSeconds)
	w.DisableAfter = p.Between("disable_after", storage.ValueOr(in.DisableAfter, w.DisableAfter), 0, maxDisableAfter)
	w.Ordered = storage.ValueOr(in.Ordered, w.Ordered)
	if in.RateLimit.Set {
		w.RateLimit = p.Between("rate_limit", storage.ValueOr(in.RateLimit.Value, 0), 0, maxRateLimit)
	}
	if w.Wire().Chat && w.RateLimit == 0 { // only a webhook that is paced can be paused
		w.RateLimit = formats.ChatRateLimit
		if in.RateLimit.Value != nil {
			p.Addf("rate_limit", "a chat format needs a rate limit; enter 1 or more")
		}
	}
	w.AcceptStatuses = checkStatuses(&p, in.AcceptStatuses.Or(w.AcceptStatuses))
	w.Metadata = p.Metadata(in.Metadata.Or(w.Metadata))
	if known {
		applySigning(&p, old, &w, in)
		if in.Headers != nil || w.Format != old.Format {
			applyHeaders(&p, old, &w, in)
		}
		applyOAuth2(&p, old, &w, in.OAuth2)
		applyFilterAndTemplate(&p, &w, in)
	}
	applyIdentity(&p, &w, in)
	return w, p.Err()
}

func applyFormat(c storage.Conn, p *storage.Problems, w *Webhook, given *string) (known bool, err error) {
	name := storage.ValueOr(given, w.Format)
	format, err := ownformats.Find(c, name)
	if err != nil {
		return false, err
	}
	if format != nil {
		w.Format = format.Name
		w.wire = format
		return true, nil
	}
	settings, err := settings.Load(c)
	p.Addf("format", "there is no format %.40q; use one of %s", name, formats.Names(settings.KnownFormats()))
	return false, err
}

func checkPatterns(p *storage.Problems, given []string) (patterns []string) {
	if len(given) == 0 || len(given) > maxPatterns {
		p.Addf("event_types", "choose at least one type and at most %d, or * for all", maxPatterns)
		return nil
	}
	for _, text := range given {
		pattern, err := scope.TypePattern(text)
		if err != nil {
			p.Check("event_types", err)
			return nil
		}
		if !slices.Contains(patterns, pattern) {
			patterns = append(patterns, pattern)
		}
	}
	return patterns
}

func checkStatuses(p *storage.Problems, statuses []int) []int {
	outOfRange := func(status int) bool { return status < http.StatusOK || status > maxStatus }
	if len(statuses) > maxAccepted || slices.ContainsFunc(statuses, outOfRange) {
		p.Addf("accept_statuses", "enter at most %d statuses, each from 200 to %d", maxAccepted, maxStatus)
	}
	return slices.Compact(slices.Sorted(slices.Values(statuses)))
}
