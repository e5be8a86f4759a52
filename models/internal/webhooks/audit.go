package webhooks

import (
	"cmp"
	"context"
	"slices"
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

func headerList(w Webhook) string { return strings.Join(w.HeaderNames(), ", ") }

// MaskedAuditEntry returns an entry as a caller who may only read sees it.
func MaskedAuditEntry(e audit.AuditEntry) audit.AuditEntry {
	if !strings.HasPrefix(e.Action, "webhook.") && !strings.HasPrefix(e.Action, "operation.") {
		return e
	}
	if e.Action == "webhook.disabled" { // a redirect's target may repeat a credential of the URL at that time, which is not known here
		e.Detail, _, _ = strings.Cut(e.Detail, " (to ")
	}
	for _, text := range []*string{&e.Detail, &e.TargetName, &e.RecordedName} {
		*text = MaskText(*text)
	}
	if e.Changes == nil {
		return e
	}
	changes := slices.Clone(*e.Changes)
	for i, change := range changes {
		if strings.HasSuffix(change.Field, "url") {
			changes[i].From = MaskURL(change.From)
			changes[i].To = MaskURL(change.To)
		}
	}
	e.Changes = &changes
	return e
}

// maskOldURL returns w's masked URL if text is a URL on w's host. Other text is returned unchanged.
func maskOldURL(text string, w Webhook) string {
	if _, hidden := EarlierURL(text, w.URL); hidden && strings.Contains(text, "://") {
		return w.URL
	}
	return text
}

// maxAuditScan limits the search for an entry by target, a column without an index.
const maxAuditScan = 5000

// DisabledBy returns the audit entry of whoever disabled a webhook. Its ID is 0 if the webhook is
// enabled, if its failures disabled it, or if the entry is too old.
func (t *Tenant) DisabledBy(ctx context.Context, w Webhook) (audit.AuditEntry, error) {
	if w.Enabled || w.DisabledAutomatically() {
		return audit.AuditEntry{}, nil
	}
	c := t.permit.Store.Reader(ctx)
	latest := t.permit.Select(c, (*audit.AuditEntry)(nil)).Order("id DESC").Limit(maxAuditScan)
	query := c.Bun.NewSelect().TableExpr("(?) AS latest", latest).Column("id", "actor", "door", "created_at").
		Where("target = ? AND action IN ('webhook.disabled', 'webhook.created') AND created_at = ?", w.UID, w.DisabledAt).
		Order("id DESC").Limit(1)
	return storage.FirstRow[audit.AuditEntry](ctx, query)
}

// hideInAudit masks a webhook's earlier URLs in its audit entries, after its URL has become a secret.
func hideInAudit(tx *storage.Tx, w Webhook) error {
	return audit.Rewrite(tx, w.AccountID, w.UID, func(text string) string { return maskOldURL(text, w) })
}
