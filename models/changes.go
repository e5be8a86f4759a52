package models

import (
	"context"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/operations"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Each write here spans packages, in one transaction.

// CreateKey makes a key that is bound to the account, and raises api_key.created.
func (t *Tenant) CreateKey(ctx context.Context, in KeyInput) (key NewKey, err error) {
	role := storage.Keyword(in.Role)
	if (role == RolePublisher || role == RoleAdmin) && !t.Caller.Can(Administer) {
		return key, Errorf(Forbidden, "role: only an admin may create %s keys", role)
	}
	err = t.permit.Manage(ctx, func(tx *storage.Tx) (err error) {
		if key, err = apikeys.Create(tx, t.Caller, t.Account.ID, in, apikeys.AccountRoles); err != nil {
			return err
		}
		fact := formats.Fact{Kind: formats.APIKeyCreated, KeyUID: key.UID, Details: formats.Details{KeyName: key.Name}}
		_, err = delivery.PublishFact(tx, t.Account, fact, delivery.Idempotency{}, "")
		return err
	})
	return key, err
}

// UpdateWebhook changes a webhook. Its pending deliveries use the new settings.
func (t *Tenant) UpdateWebhook(ctx context.Context, id string, in WebhookInput) (w Webhook, err error) {
	err = webhooks.Change(ctx, t.permit, id, func(tx *storage.Tx, old Webhook) (err error) {
		w, err = updateWebhook(t.permit, tx, old, in)
		return err
	})
	return w, err
}

func updateWebhook(permit accounts.Permit, tx *storage.Tx, old Webhook, in WebhookInput) (Webhook, error) {
	w, err := webhooks.Update(permit, tx, old, in)
	if err != nil {
		return w, err
	}
	if webhooks.URLBecameSecret(old, w) {
		if err := delivery.HideEarlierURL(tx, w); err != nil {
			return w, err
		}
	}
	if err := delivery.ReconcileLane(tx, &w); err != nil {
		return w, err
	}
	return webhooks.WithNewSecret(old, w, in), nil // last, so that the cached webhook does not hold the new secret
}

// DeleteWebhook stops a webhook and forgets its secrets. Its history stays until the retention ends.
func (t *Tenant) DeleteWebhook(ctx context.Context, id string) error {
	return webhooks.Change(ctx, t.permit, id, func(tx *storage.Tx, old Webhook) error {
		w, err := webhooks.Delete(t.permit, tx, old)
		if err != nil {
			return err
		}
		return delivery.ReconcileLane(tx, &w)
	})
}

// Delete removes the account and all of its data. Access and deliveries end at once; a long history
// goes in the background.
func (t *Tenant) Delete(ctx context.Context) error {
	if err := t.Caller.Need(Administer); err != nil {
		return err
	}
	id := t.Account.ID
	return t.permit.Store.WriteMany(ctx, []int64{storage.NoAccount, id}, func(tx *storage.Tx) error {
		if err := catalogue.RemoveSamplesOfAccount(tx, t.Caller, id); err != nil {
			return err
		}
		if err := auth.DeleteSoleOwners(tx, t.Caller, t.Account); err != nil {
			return err
		}
		if err := accounts.Delete(tx, id); err != nil {
			return err
		}
		webhooks.AccountDeleted(tx)
		delivery.DropBufferedStats(tx, id)
		if err := operations.DeleteOfAccount(tx, id); err != nil {
			return err
		}
		if err := delivery.DeleteOldPauses(tx); err != nil {
			return err
		}
		if err := delivery.StartPurge(tx, id); err != nil {
			return err
		}
		return audit.Log(tx, t.Caller, storage.NoAccount, "account.deleted", t.Account.Key, "")
	})
}

// DeleteFormat removes one of the operator's formats, unless it is in use.
func (s Store) DeleteFormat(ctx context.Context, caller Caller, name string) error {
	return access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		current, err := settings.Load(tx.Conn)
		if err != nil {
			return err
		}
		return ownformats.Delete(tx, caller, name, current.Formats)
	})
}
