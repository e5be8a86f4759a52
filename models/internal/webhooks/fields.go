package webhooks

import (
	"encoding/json"
	"maps"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/placeholder"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Webhook is a URL with the events it wants and the way they are sent.
type Webhook struct {
	// ID is also the integer id that vendor formats show.
	ID int64 `bun:",pk,autoincrement"`
	// UID is the public id: "uid" in SQL, but "id" in the API.
	UID string
	// Alias is the id that the platform chose, or empty: "alias" in SQL, but "uid" in the API.
	Alias     string
	AccountID int64
	// Stamp is a random version number, not a time. Every write changes it, so that the cache can detect stale entries.
	Stamp int64
	// DeletedAt marks a soft delete. The row is kept, without its secrets, for the history that refers to it.
	DeletedAt storage.Time

	// URL is only the host if the rest is a credential (HidesURL). Requests go to RealURL.
	URL            string
	Description    string
	Format         string
	EventTypes     []string
	Scope          scope.Scope
	Channels       []string `bun:",nullzero"`
	RetrySchedule  *[]int   // nil for the format's schedule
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
	Sealed         []byte            // the encrypted webhookSecrets
	// OverlapUntil is when the secret before the last rotation stops signing.
	OverlapUntil storage.Time
	CreatedAt    storage.Time
	UpdatedAt    storage.Time

	Health
	Lane
	// Paused means that a pause is in force, on the webhook, its account or the installation. It is not a column: see PausedSQL.
	Paused bool `bun:",scanonly"`
	// Recent is filled in only for pages, by Tenant.WithRecent.
	Recent Recent `bun:"-"`
	// InboxDeleted means that the URL is that of a test inbox which is gone. Only Tenant.Webhook fills it in.
	InboxDeleted bool `bun:"-"`
	// NewSecret is filled in only by an update that had to generate a secret. It cannot be read again.
	NewSecret string `bun:"-"`

	secrets  webhookSecrets
	filter   *filter.Filter
	template *placeholder.Template
	// loadedFormat is the loaded definition of one of the operator's formats. In a cached webhook it may be stale.
	loadedFormat *formats.Format
}

// WebhookInput creates or changes a webhook, from the console or any API. A nil field keeps its value.
// The tags minimum and maximum go into the OpenAPI document, and checkRange enforces them.
type WebhookInput struct {
	URL            *string                 `json:"url,omitempty" doc:"http or https. Required on creation. A user name and password become a secret Authorization header"`
	Description    *string                 `json:"description,omitempty"`
	Format         *string                 `json:"format,omitempty" doc:"standard by default"`
	EventTypes     *[]string               `json:"event_types,omitempty" doc:"Exact names, * (the default), or a prefix such as ssl_panel.*"`
	Scope          *scope.Scope            `json:"scope,omitempty"`
	Secret         *string                 `json:"secret,omitempty" doc:"Generated when absent. Empty sends unsigned, where the format allows it"`
	Headers        *map[string]string      `json:"headers,omitempty" doc:"Replaces all custom headers. Values are write-only"`
	RetrySchedule  storage.Nullable[[]int] `json:"retry_schedule,omitzero" doc:"Seconds before each retry; [] for none, null for the format's"`
	TimeoutSeconds *int                    `json:"timeout_seconds,omitempty" minimum:"1" maximum:"30" doc:"15 by default"`
	DisableAfter   *int                    `json:"disable_after,omitempty" minimum:"0" maximum:"1000000" doc:"Failed deliveries in a row; 10 by default, 0 for never"`
	Ordered        *bool                   `json:"ordered,omitempty" doc:"One at a time, in publish order"`
	RateLimit      storage.Nullable[int]   `json:"rate_limit,omitzero" minimum:"0" maximum:"100000" doc:"Most requests a second; 0 or null for no limit. A chat format always has one, 1 by default"`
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
	// SignAgain turns signing back on for an unsigned webhook. It generates a secret, unless Secret is given.
	SignAgain bool `json:"-"`
	// Before, if set, makes the write fail if the webhook has changed since it was read: see storage.ErrChanged.
	Before *Webhook `json:"-"`
}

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
	formatExists, err := applyFormat(c, &p, &w, in.Format)
	if err != nil {
		return old, err
	}
	bareURL, basicAuth := cutCredentials(&p, in.URL, old.URL)
	if len(p) == 0 || p[len(p)-1].Field != "url" { // a second error could quote a part of the password
		applyURL(&p, &w, bareURL)
	}
	w.Description = p.Line("description", storage.ValueOr(in.Description, w.Description), 500)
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
	w.TimeoutSeconds = checkRange(&p, "timeout_seconds", storage.ValueOr(in.TimeoutSeconds, w.TimeoutSeconds))
	w.DisableAfter = checkRange(&p, "disable_after", storage.ValueOr(in.DisableAfter, w.DisableAfter))
	w.Ordered = storage.ValueOr(in.Ordered, w.Ordered)
	if in.RateLimit.Set {
		w.RateLimit = checkRange(&p, "rate_limit", storage.ValueOr(in.RateLimit.Value, 0))
	}
	if w.Wire().Chat && w.RateLimit == 0 { // honouring the service's Retry-After needs a rate limit
		w.RateLimit = formats.ChatRateLimit
		if in.RateLimit.Value != nil {
			p.Addf("rate_limit", "a chat format needs a rate limit; enter 1 or more")
		}
	}
	w.AcceptStatuses = checkStatuses(&p, in.AcceptStatuses.Or(w.AcceptStatuses))
	w.Metadata = p.Metadata(in.Metadata.Or(w.Metadata))
	if formatExists {
		applySigning(&p, old, &w, in)
		if in.Headers != nil || w.Format != old.Format {
			applyHeaders(&p, old, &w, in)
		}
		applyOAuth2(&p, old, &w, in.OAuth2)
		applyBasicAuth(&p, &w, in, basicAuth)
		applyFilterAndTemplate(&p, &w, in)
	}
	applyTLS(&p, &w, in)
	return w, p.Err()
}

// describeChanges lists the fields that differ, for the audit log.
func describeChanges(old, w Webhook) (d audit.Diff) {
	compare := func(field string, text func(Webhook) string) { d.Compare(field, text(old), text(w)) }
	from := old.URL
	if URLBecameSecret(old, w) {
		from = maskOldURL(from, w)
	}
	if RealURL(old) != RealURL(w) {
		d.Compare("url", from, w.URL)
		d.Secret("url", from == w.URL)
	}
	d.Compare("description", old.Description, w.Description)
	d.Compare("format", old.Format, w.Format)
	compare("event_types", func(w Webhook) string { return strings.Join(w.EventTypes, ", ") })
	d.Compare("scope", old.Scope.String(), w.Scope.String())
	compare("channels", func(w Webhook) string { return strings.Join(w.Channels, ", ") })
	d.Compare("uid", old.Alias, w.Alias)
	d.Compare("filter", old.Filter, w.Filter)
	d.Compare("template", old.Template, w.Template)
	d.Compare("signing", string(old.Signing()), string(w.Signing()))
	d.Secret("secret", old.secrets.Secret != w.secrets.Secret)
	d.Compare("headers", headerList(old), headerList(w))
	d.Secret("headers", headerList(old) == headerList(w) && !maps.Equal(old.secrets.Headers, w.secrets.Headers))
	before, after := CredentialsOf(old), CredentialsOf(w)
	d.Compare("oauth2.token_url", before.TokenURL, after.TokenURL)
	d.Compare("oauth2.client_id", before.ClientID, after.ClientID)
	d.Secret("oauth2.client_secret", before.ClientSecret != after.ClientSecret)
	d.Compare("oauth2.scopes", before.Scope, after.Scope)
	d.Compare("oauth2.audience", before.Audience, after.Audience)
	d.Compare("oauth2.resource", before.Resource, after.Resource)
	d.Compare("accept_statuses", audit.Numbers(old.AcceptStatuses), audit.Numbers(w.AcceptStatuses))
	d.Compare("metadata", jsontext.Metadata(old.Metadata), jsontext.Metadata(w.Metadata))
	d.Compare("retry_schedule", audit.Schedule(old.RetrySchedule), audit.Schedule(w.RetrySchedule))
	d.Compare("timeout_seconds", strconv.Itoa(old.TimeoutSeconds), strconv.Itoa(w.TimeoutSeconds))
	d.Compare("disable_after", strconv.Itoa(old.DisableAfter), strconv.Itoa(w.DisableAfter))
	d.Compare("ordered", audit.OnOff(old.Ordered), audit.OnOff(w.Ordered))
	d.Compare("rate_limit", strconv.Itoa(old.RateLimit), strconv.Itoa(w.RateLimit))
	d.Secret("client_cert", old.ClientCert != w.ClientCert) // not secret, but PEM is of no use in the log
	d.Secret("client_key", old.secrets.ClientKey != w.secrets.ClientKey)
	d.Secret("ca_cert", old.CACert != w.CACert)
	return d
}
