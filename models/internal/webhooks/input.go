package webhooks

import (
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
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
	RateLimit      storage.Nullable[int]   `json:"rate_limit,omitzero" doc:"Most requests a second; 0 or null for no limit"`
	Enabled        *bool                   `json:"enabled,omitempty"`
	ClientCert     *string                 `json:"client_cert,omitempty" doc:"PEM certificate to present to the receiver; empty removes it and its key"`
	ClientKey      *string                 `json:"client_key,omitempty" doc:"Its PEM key. Write-only"`
	CACert         *string                 `json:"ca_cert,omitempty" doc:"PEM certificates to trust in place of the system's"`

	// KeepHeaders names custom headers that keep their stored value when Headers replaces the rest.
	KeepHeaders []string `json:"-"`
}

// MaxURL is the longest URL of a webhook, in characters.
const MaxURL = 2048

// The other limits on a webhook.
const (
	maxDescription    = 500
	maxPatterns       = 500
	maxRetries        = 100
	maxRetryDelay     = 7 * 24 * 60 * 60 // seconds
	maxTimeoutSeconds = 30
	maxDisableAfter   = 1_000_000
	maxRateLimit      = 100_000
	maxHeaders        = 20
	maxHeaderName     = 128
	maxHeaderValue    = 4096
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
func (in WebhookInput) apply(w Webhook) (Webhook, error) {
	var p storage.Problems
	if in.URL != nil || w.URL == "" {
		w.URL = checkURL(&p, storage.ValueOr(in.URL, ""))
	}
	w.Description = p.Line("description", storage.ValueOr(in.Description, w.Description), maxDescription)
	if in.EventTypes != nil {
		w.EventTypes = checkPatterns(&p, *in.EventTypes)
	}
	var err error
	w.Scope, err = storage.ValueOr(in.Scope, w.Scope).Normalize()
	p.Check("scope", err)
	if in.RetrySchedule.Set {
		w.RetrySchedule = checkSchedule(&p, in.RetrySchedule.Value)
	}
	w.TimeoutSeconds = p.Between("timeout_seconds", storage.ValueOr(in.TimeoutSeconds, w.TimeoutSeconds), 1, maxTimeoutSeconds)
	w.DisableAfter = p.Between("disable_after", storage.ValueOr(in.DisableAfter, w.DisableAfter), 0, maxDisableAfter)
	w.Ordered = storage.ValueOr(in.Ordered, w.Ordered)
	if in.RateLimit.Set {
		w.RateLimit = p.Between("rate_limit", storage.ValueOr(in.RateLimit.Value, 0), 0, maxRateLimit)
	}
	if format, ok := formats.Lookup(storage.ValueOr(in.Format, w.Format)); ok {
		w.Format = format.Name
		applySecret(&p, &w, in.Secret)
		applyHeaders(&p, &w, in)
	} else {
		p.Addf("format", "there is no format %.40q; use one of %s", *in.Format, formats.Names())
	}
	applyIdentity(&p, &w, in)
	return w, p.Err()
}

func checkURL(p *storage.Problems, text string) string {
	before := len(*p)
	text = p.Line("url", text, MaxURL)
	if len(*p) > before {
		return text
	}
	u, err := url.Parse(text)
	switch {
	case text == "":
		p.Missing("url")
	case strings.ContainsFunc(text, unicode.IsSpace):
		p.Addf("url", "remove the spaces, or write each as %%20")
	case errors.As(err, new(url.EscapeError)):
		p.Addf("url", "write a %% that is not part of an escape as %%25")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		p.Addf("url", "enter a full http or https URL, like https://example.com/webhooks")
	case u.User != nil:
		p.Addf("url", "remove the user name and password, because the URL is shown in the log; "+
			"add an Authorization header instead")
	default:
		if host, err := scope.Domain(u.Hostname()); err != nil || strings.HasPrefix(host, "*") {
			p.Addf("url", "%.80q is not a host name or address", u.Hostname())
		}
		if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
			p.Addf("url", "the port must be from 1 to 65535")
		}
	}
	return text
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

func checkSchedule(p *storage.Problems, delays *[]int) *[]int {
	if delays == nil {
		return nil
	}
	outOfRange := func(seconds int) bool { return seconds < 0 || seconds > maxRetryDelay }
	if len(*delays) > maxRetries || slices.ContainsFunc(*delays, outOfRange) {
		p.Addf("retry_schedule", "enter at most %d waits, each from 0 to %d seconds", maxRetries, maxRetryDelay)
	}
	return delays
}

func applySecret(p *storage.Problems, w *Webhook, given *string) {
	format := w.Wire()
	old := w.secrets.Secret
	w.secrets.Secret = strings.TrimSpace(storage.ValueOr(given, old))
	if w.secrets.Secret != old || !format.Overlaps {
		w.secrets.Previous = ""
		w.OverlapUntil = 0
	}
	err := format.CheckSecret(w.secrets.Secret)
	switch {
	case given != nil && *given != "" && w.secrets.Secret == "":
		p.Addf("secret", "the secret is only white space; leave it out to have one generated")
	case err == nil:
	case given == nil:
		p.Addf("secret", "%s, and the current secret does not suit it; "+
			"give a new secret along with the format, or rotate to a generated one first", err)
	default:
		p.Addf("secret", "%s; give one that suits it, or leave it out to have one generated", err)
	}
}
