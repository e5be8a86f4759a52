package webhooks

import (
	"context"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// CreateWebhook also returns the secret, or "" with ed25519. Afterwards only ReadSecret can return it.
func (t *Tenant) CreateWebhook(ctx context.Context, in WebhookInput) (w Webhook, secret string, err error) {
	err = t.permit.Manage(ctx, func(tx *storage.Tx) (err error) {
		w, err = Create(t.permit, tx, in)
		return err
	})
	return w, w.sharedSecret(), err
}

// Create is CreateWebhook within a write.
func Create(permit accounts.Permit, tx *storage.Tx, in WebhookInput) (Webhook, error) {
	blank := DefaultWebhook()
	blank.UID = ids.New("wh_")
	blank.AccountID = permit.Account.ID
	blank.CreatedAt = tx.Now
	if err := NewTenant(permit).checkLimit(tx.Conn, 0); err != nil {
		return Webhook{}, err
	}
	w, err := applyAndSave(permit, tx, blank, in)
	if err != nil {
		return w, err
	}
	return w, Audit(tx, *permit.Caller, w, "webhook.created", w.URL)
}

// CheckWebhook validates an input for the webhook with this id, or for a new one
// if the id is empty. It stores nothing.
func (t *Tenant) CheckWebhook(ctx context.Context, id string, in WebhookInput) error {
	_, err := applyUnsaved(ctx, t.permit, id, DefaultWebhook(), in)
	return err
}

// BuildUnsaved is CheckWebhook for a preview: it also returns the resulting webhook, and a new one needs no URL.
func BuildUnsaved(ctx context.Context, permit accounts.Permit, id string, in WebhookInput) (Webhook, error) {
	blank := DefaultWebhook()
	blank.URL = inboxURL
	return applyUnsaved(ctx, permit, id, blank, in)
}

func applyUnsaved(ctx context.Context, permit accounts.Permit, id string, old Webhook, in WebhookInput) (_ Webhook, err error) {
	if id != "" {
		if old, err = NewTenant(permit).Webhook(ctx, id); err != nil {
			return old, err
		}
	}
	return in.apply(permit.Store.Reader(ctx), old)
}

// ExampleFor returns a webhook that matches every event, for previewing a format.
func ExampleFor(format *formats.Format) Webhook {
	w := DefaultWebhook()
	w.Format = format.Name
	w.loadedFormat = format
	w.secrets.Secret = formats.ExampleSecret
	return w
}

// Update applies an input to a stored webhook, and records that in the audit log.
func Update(permit accounts.Permit, tx *storage.Tx, old Webhook, in WebhookInput) (Webhook, error) {
	w, err := applyAndSave(permit, tx, old, in)
	if err != nil {
		return w, err
	}
	if old.Enabled != w.Enabled {
		action := "webhook.disabled"
		if w.Enabled {
			action = "webhook.enabled"
		}
		if err := Audit(tx, *permit.Caller, w, action, w.URL); err != nil {
			return w, err
		}
	}
	if changes := describeChanges(old, w); len(changes) > 0 {
		return w, Audit(tx, *permit.Caller, w, "webhook.updated", changes.Fields(), changes...)
	}
	return w, nil
}

// Change runs a write on one of the account's webhooks, if the caller may manage it.
func Change(ctx context.Context, permit accounts.Permit, id string, change func(*storage.Tx, Webhook) error) error {
	return permit.Manage(ctx, func(tx *storage.Tx) error {
		w, err := FindOne(tx.Conn, selectLive(permit, tx.Conn), id)
		if err != nil {
			return err
		}
		return change(tx, w)
	})
}

// applyAndSave applies an input to a new or stored webhook and saves the result.
func applyAndSave(permit accounts.Permit, tx *storage.Tx, old Webhook, in WebhookInput) (Webhook, error) {
	if err := ownformats.Lock(tx, storage.ValueOr(in.Format, old.Format), "SHARE"); err != nil {
		return old, err
	}
	w, err := in.apply(tx.Conn, old)
	if err != nil {
		return old, err
	}
	if w.Alias != old.Alias {
		if err := checkAliasIsFree(tx, w); err != nil {
			return old, err
		}
	}
	if inbox, ok := InboxID(w.URL); ok && w.URL != old.URL {
		if err := ensureInbox(permit, tx, inbox); err != nil {
			return old, err
		}
	}
	enabled := storage.ValueOr(in.Enabled, old.Enabled)
	switch {
	case enabled && !old.Enabled:
		w = enable(w)
	case !enabled && old.Enabled:
		w = disable(w, disabledByHand, tx.Now)
	}
	if RealURL(w) != RealURL(old) || CredentialsOf(w) != CredentialsOf(old) || w.RateLimit != old.RateLimit {
		w = closeCircuit(w)
		w.PaceAt = 0
	}
	w = forgetFailure(old, w)
	if URLBecameSecret(old, w) {
		if err := hideEarlierURLs(tx, &w); err != nil {
			return old, err
		}
		if err := hideInAudit(tx, w); err != nil {
			return old, err
		}
	}
	if err := save(tx, &w); err != nil {
		return old, err
	}
	return w, recordRevision(tx, old, w)
}

func checkAliasIsFree(tx *storage.Tx, w Webhook) error {
	const query = "SELECT uid FROM webhooks WHERE account_id = ? AND id <> ? AND (uid = ? OR alias = ? AND alias <> '')"
	others, err := storage.Column[string](tx.Conn, query, w.AccountID, w.ID, w.Alias, w.Alias)
	if err != nil || len(others) == 0 {
		return err
	}
	return storage.Errorf(storage.Conflict, "uid: the webhook %s already has the uid %q", others[0], w.Alias)
}

// Delete marks a webhook as deleted, and erases its secrets.
func Delete(permit accounts.Permit, tx *storage.Tx, old Webhook) (Webhook, error) {
	w := old
	w.DeletedAt = tx.Now
	w.secrets = webhookSecrets{}
	w.Alias = ""
	w.ClientCert = ""
	w.OverlapUntil = 0
	if err := save(tx, &w); err != nil {
		return w, err
	}
	if err := recordRevision(tx, old, w); err != nil {
		return w, err
	}
	return w, Audit(tx, *permit.Caller, w, "webhook.deleted", w.URL)
}
