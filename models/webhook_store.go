package models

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
)

func (t *Tenant) liveWebhooks(c conn) *bun.SelectQuery {
	return t.from(c, (*Webhook)(nil)).Where("deleted_at = 0")
}

// oneWebhook narrows a query to the webhook with this id, which may also be its integer id.
func (c conn) oneWebhook(query *bun.SelectQuery, id string) (Webhook, error) {
	if number, err := strconv.ParseInt(id, 10, 64); err == nil {
		query.Where("id = ?", number)
	} else {
		query.Where("uid = ?", id)
	}
	found, err := c.scanWebhooks(query)
	if err != nil {
		return Webhook{}, err
	}
	if len(found) == 0 {
		return Webhook{}, notFound("webhook", id)
	}
	return found[0], nil
}

// scanWebhooks runs a query through the cache and returns the webhooks newest first.
func (c conn) scanWebhooks(query *bun.SelectQuery) ([]Webhook, error) {
	var rowIDs, rowStamps []int64
	if err := query.Column("id", "stamp").Scan(c.ctx, &rowIDs, &rowStamps); err != nil {
		return nil, err
	}
	stamps := make([]stamped, len(rowIDs))
	for i := range stamps {
		stamps[i] = stamped{rowIDs[i], rowStamps[i]}
	}
	found, err := c.webhooksByStamp(stamps)
	slices.SortFunc(found, func(a, b Webhook) int { return int(b.ID - a.ID) })
	return found, err
}

// Webhook returns one of the account's webhooks.
func (t *Tenant) Webhook(ctx context.Context, id string) (Webhook, error) {
	c := t.store.reader(ctx)
	return c.oneWebhook(t.liveWebhooks(c), id)
}

// AllWebhooks returns the account's webhooks, newest first.
func (t *Tenant) AllWebhooks(ctx context.Context) ([]Webhook, error) {
	c := t.store.reader(ctx)
	return c.scanWebhooks(t.liveWebhooks(c))
}

// Webhooks returns a page of the account's webhooks.
func (t *Tenant) Webhooks(ctx context.Context, request PageRequest) (Page[Webhook], error) {
	page, err := paginate[Webhook](ctx, t.liveWebhooks(t.store.reader(ctx)), request)
	if err != nil {
		return page, err
	}
	return page, t.store.unseal(page.Items)
}

// CreateWebhook also returns the secret, which cannot be read again.
func (t *Tenant) CreateWebhook(ctx context.Context, in WebhookInput) (w Webhook, secret string, err error) {
	err = t.manage(ctx, func(tx *txn) error {
		blank := DefaultWebhook()
		blank.UID, blank.AccountID, blank.CreatedAt = ids.New("wh_"), t.Account.ID, tx.now
		blank.secrets.Secret = formats.NewSecret()
		count, err := t.liveWebhooks(tx.conn).Count(tx.ctx)
		if err != nil {
			return err
		}
		if limit := t.store.config.MaxWebhooks; int(count) >= limit {
			return Errorf(Invalid, "the account has reached its limit of %d webhooks; delete one first", limit)
		}
		if w, err = t.configure(tx, blank, in); err != nil {
			return err
		}
		return t.audit(tx, "webhook.created", w.UID, w.URL)
	})
	return w, w.secrets.Secret, err
}

// UpdateWebhook changes a webhook. What is already queued follows the change.
func (t *Tenant) UpdateWebhook(ctx context.Context, id string, in WebhookInput) (w Webhook, err error) {
	err = t.changeWebhook(ctx, id, func(tx *txn, old Webhook) (err error) {
		w, err = t.update(tx, old, in)
		return err
	})
	return w, err
}

// update is configure for a stored webhook, with the entries for the audit log.
func (t *Tenant) update(tx *txn, old Webhook, in WebhookInput) (Webhook, error) {
	w, err := t.configure(tx, old, in)
	if err != nil {
		return w, err
	}
	if old.Enabled != w.Enabled {
		action := "webhook.disabled"
		if w.Enabled {
			action = "webhook.enabled"
		}
		if err := t.audit(tx, action, w.UID, w.URL); err != nil {
			return w, err
		}
	}
	if changes := describeChanges(old, w); changes != "" {
		return w, t.audit(tx, "webhook.updated", w.UID, changes)
	}
	return w, nil
}

func (t *Tenant) changeWebhook(ctx context.Context, id string, change func(*txn, Webhook) error) error {
	return t.manage(ctx, func(tx *txn) error {
		w, err := tx.oneWebhook(t.liveWebhooks(tx.conn), id)
		if err != nil {
			return err
		}
		return change(tx, w)
	})
}

// configure applies an input to a new or stored webhook and saves the result.
func (t *Tenant) configure(tx *txn, old Webhook, in WebhookInput) (Webhook, error) {
	w, err := in.apply(old)
	if err != nil {
		return old, err
	}
	if inbox, ok := InboxID(w.URL); ok && w.URL != old.URL {
		if _, err := t.inbox(tx.conn, inbox); Is(err, NotFound) {
			return old, InvalidField("url", "this account has no such test inbox")
		} else if err != nil {
			return old, err
		}
	}
	switch enabled := valueOr(in.Enabled, old.Enabled); {
	case enabled && !old.Enabled:
		w.Health = Health{Enabled: true, Alerted: w.Alerted, AlertedAt: w.AlertedAt}
	case !enabled && old.Enabled:
		w.disable("turned off by hand", tx.now)
	}
	if w.URL != old.URL || w.RateLimit != old.RateLimit {
		w.closeCircuit()
		w.PaceAt = 0
	}
	if err := tx.saveWebhook(&w); err != nil {
		return old, err
	}
	if err := tx.revise(old, w); err != nil {
		return old, err
	}
	err = tx.reviewWaiting(&w)
	return w, err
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
	note(old.identity() != w.identity(), "TLS settings")
	return strings.Join(changes, "; ")
}

// DeleteWebhook stops a webhook and forgets its secrets. Its history stays until the retention ends.
func (t *Tenant) DeleteWebhook(ctx context.Context, id string) error {
	return t.changeWebhook(ctx, id, func(tx *txn, old Webhook) error {
		w := old
		w.DeletedAt, w.secrets, w.ClientCert, w.OverlapUntil = tx.now, webhookSecrets{}, "", 0
		if err := tx.saveWebhook(&w); err != nil {
			return err
		}
		if err := tx.revise(old, w); err != nil {
			return err
		}
		if err := tx.reviewWaiting(&w); err != nil {
			return err
		}
		return t.audit(tx, "webhook.deleted", w.UID, w.URL)
	})
}

// RotateInput describes a new secret.
type RotateInput struct {
	Secret         *string `json:"secret,omitempty" doc:"Generated when absent"`
	OverlapSeconds *int    `json:"overlap_seconds,omitempty" minimum:"0" maximum:"2592000" doc:"How long the old secret signs too; a day by default. Only the standard format can carry two signatures"`
}

// RotateSecret replaces the secret and returns the new one, which cannot be read again.
func (t *Tenant) RotateSecret(ctx context.Context, id string, in RotateInput) (w Webhook, secret string, err error) {
	err = t.changeWebhook(ctx, id, func(tx *txn, old Webhook) error {
		var p problems
		overlap := time.Duration(p.between("overlap_seconds", valueOr(in.OverlapSeconds, 86400), 0, 30*86400)) * time.Second
		w = old
		if p.secret(&w, new(valueOr(in.Secret, formats.NewSecret()))); len(p) > 0 {
			return p.err()
		}
		if w.Wire().Overlaps && overlap > 0 && w.secrets.Secret != old.secrets.Secret {
			w.secrets.Previous, w.OverlapUntil = old.secrets.Secret, tx.now.Add(overlap)
		}
		if overlap == 0 {
			w.secrets.Previous, w.OverlapUntil = "", 0
		}
		if err := tx.saveWebhook(&w); err != nil {
			return err
		}
		return t.audit(tx, "webhook.secret_rotated", w.UID, w.URL)
	})
	return w, w.secrets.Secret, err
}
