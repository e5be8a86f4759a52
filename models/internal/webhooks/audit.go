package webhooks

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Audit records a change to a webhook, with its name at that time.
func Audit(tx *storage.Tx, caller access.Caller, w Webhook, action, detail string, fields ...audit.FieldChange) error {
	name := cmp.Or(w.Description, w.URL)
	return audit.Record(tx, caller, audit.Change{Account: w.AccountID, Action: action, Target: w.UID, Detail: detail, Name: name, Fields: fields})
}

// describeChanges lists the fields that differ, for the audit log.
func describeChanges(old, w Webhook) (d audit.Diff) {
	compare := func(field string, text func(Webhook) string) { d.Compare(field, text(old), text(w)) }
	from := old.URL
	if JustHidden(old, w) {
		from = hideEarlier(from, w)
	}
	if Target(old) != Target(w) {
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
	compare("metadata", metadataText)
	d.Compare("retry_schedule", audit.Schedule(old.RetrySchedule), audit.Schedule(w.RetrySchedule))
	d.Compare("timeout_seconds", strconv.Itoa(old.TimeoutSeconds), strconv.Itoa(w.TimeoutSeconds))
	d.Compare("disable_after", strconv.Itoa(old.DisableAfter), strconv.Itoa(w.DisableAfter))
	d.Compare("ordered", audit.OnOff(old.Ordered), audit.OnOff(w.Ordered))
	d.Compare("rate_limit", strconv.Itoa(old.RateLimit), strconv.Itoa(w.RateLimit))
	d.Secret("client_cert", old.ClientCert != w.ClientCert) // no secret, but PEM tells a reader nothing
	d.Secret("client_key", old.secrets.ClientKey != w.secrets.ClientKey)
	d.Secret("ca_cert", old.CACert != w.CACert)
	return d
}

func headerList(w Webhook) string { return strings.Join(w.HeaderNames(), ", ") }

func metadataText(w Webhook) string {
	if len(w.Metadata) == 0 {
		return ""
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(w.Metadata) // strings always encode
	return strings.TrimSpace(text.String())
}

// hideEarlier returns the hidden URL of w in place of an earlier one at its host, and any other text as it is.
func hideEarlier(text string, w Webhook) string {
	if _, hidden := EarlierURL(text, w.URL); hidden && strings.Contains(text, "://") {
		return w.URL
	}
	return text
}

// maxAuditScan bounds the look for an entry by its target, which has no index.
const maxAuditScan = 5000

// DisabledBy returns the audit entry of whoever turned a webhook off. Its ID is 0 if the webhook is
// enabled, if its failures disabled it, or if the entry is too old.
func (t *Tenant) DisabledBy(ctx context.Context, w Webhook) (audit.AuditEntry, error) {
	if w.Enabled || w.DisabledAutomatically() {
		return audit.AuditEntry{}, nil
	}
	c := t.permit.Store.Reader(ctx)
	latest := t.permit.Select(c, (*audit.AuditEntry)(nil)).Order("id DESC").Limit(maxAuditScan)
	var found []audit.AuditEntry
	err := c.Bun.NewSelect().TableExpr("(?) AS latest", latest).Column("id", "actor", "door", "created_at").
		Where("target = ? AND action IN ('webhook.disabled', 'webhook.created') AND created_at = ?", w.UID, w.DisabledAt).
		Order("id DESC").Limit(1).Scan(c.Ctx, &found)
	if err != nil || len(found) == 0 {
		return audit.AuditEntry{}, err
	}
	return found[0], nil
}

// hideInAudit takes the earlier URLs of a webhook whose URL has become a secret out of the values that its audit entries record.
func hideInAudit(tx *storage.Tx, w Webhook) error {
	return audit.Rewrite(tx, w.AccountID, w.UID, func(text string) string { return hideEarlier(text, w) })
}
