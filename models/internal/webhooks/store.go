package webhooks

import (
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

func selectLive(t access.Permit, c storage.Conn) *bun.SelectQuery {
	return t.Select(c, (*Webhook)(nil)).Where("deleted_at = 0")
}

// One narrows a query to the webhook with this id, which may also be its integer id.
func One(c storage.Conn, query *bun.SelectQuery, id string) (Webhook, error) {
	if number, err := strconv.ParseInt(id, 10, 64); err == nil {
		query.Where("id = ?", number)
	} else {
		query.Where("uid = ?", id)
	}
	found, err := Scan(c, query)
	if err != nil {
		return Webhook{}, err
	}
	if len(found) == 0 {
		return Webhook{}, storage.NoSuch("webhook", id)
	}
	return found[0], nil
}

// Scan runs a query through the cache and returns the webhooks newest first.
func Scan(c storage.Conn, query *bun.SelectQuery) ([]Webhook, error) {
	var rowIDs, rowStamps []int64
	if err := query.Column("id", "stamp").Scan(c.Ctx, &rowIDs, &rowStamps); err != nil {
		return nil, err
	}
	stamps := make([]stamped, len(rowIDs))
	for i := range stamps {
		stamps[i] = stamped{rowIDs[i], rowStamps[i]}
	}
	found, err := byStamp(c, stamps)
	slices.SortFunc(found, func(a, b Webhook) int { return int(b.ID - a.ID) })
	return found, err
}

// Webhook returns one of the account's webhooks.
func (t *Tenant) Webhook(ctx context.Context, id string) (Webhook, error) {
	c := t.permit.Store.Reader(ctx)
	return One(c, selectLive(t.permit, c), id)
}

// AllWebhooks returns the account's webhooks, newest first.
func (t *Tenant) AllWebhooks(ctx context.Context) ([]Webhook, error) {
	c := t.permit.Store.Reader(ctx)
	return Scan(c, selectLive(t.permit, c))
}

// Webhooks returns a page of the account's webhooks.
func (t *Tenant) Webhooks(ctx context.Context, request storage.PageRequest) (storage.Page[Webhook], error) {
	page, err := storage.Paginate(ctx, selectLive(t.permit, t.permit.Store.Reader(ctx)), request, Webhook.rowID)
	if err != nil {
		return page, err
	}
	return page, unseal(t.permit.Store, page.Items)
}

// CreateWebhook also returns the secret, which cannot be read again.
func (t *Tenant) CreateWebhook(ctx context.Context, in WebhookInput) (w Webhook, secret string, err error) {
	err = t.permit.Manage(ctx, func(tx *storage.Tx) error {
		blank := DefaultWebhook()
		blank.UID, blank.AccountID, blank.CreatedAt = ids.New("wh_"), t.permit.Account.ID, tx.Now
		blank.secrets.Secret = formats.NewSecret()
		count, err := selectLive(t.permit, tx.Conn).Count(tx.Ctx)
		if err != nil {
			return err
		}
		if limit := t.permit.Store.Config.MaxWebhooks; int(count) >= limit {
			return storage.Errorf(storage.Invalid, "the account has reached its limit of %d webhooks; delete one first", limit)
		}
		if w, err = configure(t.permit, tx, blank, in); err != nil {
			return err
		}
		return t.permit.Audit(tx, "webhook.created", w.UID, w.URL)
	})
	return w, w.secrets.Secret, err
}

// Update is configure for a stored webhook, with the entries for the audit log.
func Update(t access.Permit, tx *storage.Tx, old Webhook, in WebhookInput) (Webhook, error) {
	w, err := configure(t, tx, old, in)
	if err != nil {
		return w, err
	}
	if old.Enabled != w.Enabled {
		action := "webhook.disabled"
		if w.Enabled {
			action = "webhook.enabled"
		}
		if err := t.Audit(tx, action, w.UID, w.URL); err != nil {
			return w, err
		}
	}
	if changes := describeChanges(old, w); changes != "" {
		return w, t.Audit(tx, "webhook.updated", w.UID, changes)
	}
	return w, nil
}

func Change(ctx context.Context, t access.Permit, id string, change func(*storage.Tx, Webhook) error) error {
	return t.Manage(ctx, func(tx *storage.Tx) error {
		w, err := One(tx.Conn, selectLive(t, tx.Conn), id)
		if err != nil {
			return err
		}
		return change(tx, w)
	})
}

// configure applies an input to a new or stored webhook and saves the result.
func configure(t access.Permit, tx *storage.Tx, old Webhook, in WebhookInput) (Webhook, error) {
	w, err := in.apply(old)
	if err != nil {
		return old, err
	}
	if inbox, ok := InboxID(w.URL); ok && w.URL != old.URL {
		if _, err := findInbox(t, tx.Conn, inbox); storage.Is(err, storage.NotFound) {
			return old, storage.InvalidField("url", "this account has no such test inbox")
		} else if err != nil {
			return old, err
		}
	}
	switch enabled := storage.ValueOr(in.Enabled, old.Enabled); {
	case enabled && !old.Enabled:
		w = enable(w)
	case !enabled && old.Enabled:
		w = disable(w, "turned off by hand", tx.Now)
	}
	if w.URL != old.URL || w.RateLimit != old.RateLimit {
		w = closeCircuit(w)
		w.PaceAt = 0
	}
	if err := save(tx, &w); err != nil {
		return old, err
	}
	return w, recordRevision(tx, old, w)
}

// describeChanges names the fields that differ, with the new value of those that are no secret.
func describeChanges(old, w Webhook) string {
	var changes []string
	note := func(changed bool, text string, args ...any) {
		if changed {
			changes = append(changes, fmt.Sprintf(text, args...))
		}
	}
	note(old.URL != w.URL, "url: %s", w.URL)
	note(old.Description != w.Description, "description")
	note(old.Format != w.Format, "format: %s", w.Format)
	note(!slices.Equal(old.EventTypes, w.EventTypes), "event_types: %s", strings.Join(w.EventTypes, " "))
	note(old.Scope != w.Scope, "scope: %s", w.Scope)
	note(old.secrets.Secret != w.secrets.Secret, "secret")
	note(!maps.Equal(old.secrets.Headers, w.secrets.Headers), "headers: %v", w.HeaderNames())
	note(!reflect.DeepEqual(old.RetrySchedule, w.RetrySchedule), "retry_schedule")
	note(old.TimeoutSeconds != w.TimeoutSeconds, "timeout_seconds: %d", w.TimeoutSeconds)
	note(old.DisableAfter != w.DisableAfter, "disable_after: %d", w.DisableAfter)
	note(old.Ordered != w.Ordered, "ordered: %t", w.Ordered)
	note(old.RateLimit != w.RateLimit, "rate_limit: %d", w.RateLimit)
	note(IdentityOf(old) != IdentityOf(w), "TLS settings")
	return strings.Join(changes, "; ")
}

// Delete stops a webhook and forgets its secrets.
func Delete(t access.Permit, tx *storage.Tx, old Webhook) (Webhook, error) {
	w := old
	w.DeletedAt, w.secrets, w.ClientCert, w.OverlapUntil = tx.Now, webhookSecrets{}, "", 0
	if err := save(tx, &w); err != nil {
		return w, err
	}
	if err := recordRevision(tx, old, w); err != nil {
		return w, err
	}
	return w, t.Audit(tx, "webhook.deleted", w.UID, w.URL)
}

// RotateInput describes a new secret.
type RotateInput struct {
	Secret         *string `json:"secret,omitempty" doc:"Generated when absent"`
	OverlapSeconds *int    `json:"overlap_seconds,omitempty" minimum:"0" maximum:"2592000" doc:"How long the old secret signs too; a day by default. Only the standard format can carry two signatures"`
}

// RotateSecret replaces the secret and returns the new one, which cannot be read again.
func (t *Tenant) RotateSecret(ctx context.Context, id string, in RotateInput) (w Webhook, secret string, err error) {
	err = Change(ctx, t.permit, id, func(tx *storage.Tx, old Webhook) error {
		var p storage.Problems
		overlap := time.Duration(p.Between("overlap_seconds", storage.ValueOr(in.OverlapSeconds, 86400), 0, 30*86400)) * time.Second
		w = old
		if applySecret(&p, &w, new(storage.ValueOr(in.Secret, formats.NewSecret()))); len(p) > 0 {
			return p.Err()
		}
		if w.Wire().Overlaps && overlap > 0 && w.secrets.Secret != old.secrets.Secret {
			w.secrets.Previous, w.OverlapUntil = old.secrets.Secret, tx.Now.Add(overlap)
		}
		if overlap == 0 {
			w.secrets.Previous, w.OverlapUntil = "", 0
		}
		if err := save(tx, &w); err != nil {
			return err
		}
		return t.permit.Audit(tx, "webhook.secret_rotated", w.UID, w.URL)
	})
	return w, w.secrets.Secret, err
}
