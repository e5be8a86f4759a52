package operations

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// A recovery is the operation that resends one webhook's missed deliveries.

// RecoverInput selects the deliveries of a recovery.
type RecoverInput struct {
	Since  time.Time `json:"since,omitzero" doc:"Only deliveries created from then on; all by default"`
	Until  time.Time `json:"until,omitzero" doc:"Only deliveries created before then"`
	Enable bool      `json:"enable,omitempty" doc:"Enable the webhook in the same write, so that an ordered one gets what it missed before anything newer"`
	// Agreed is as in Input.
	Agreed *Plan `json:"-"`
}

func missedBy(w webhooks.Webhook, since, until time.Time) history.DeliveryFilter {
	return history.DeliveryFilter{WebhookID: w.UID, State: delivery.Missed, Since: since, Until: until}
}

// Recover is RecoverWith for a webhook that is enabled.
func (t *Tenant) Recover(ctx context.Context, id string, since time.Time) (delivery.Recovery, error) {
	return t.RecoverWith(ctx, id, RecoverInput{Since: since})
}

// RecoverWith queues the webhook's failed and skipped deliveries again, oldest first. After the
// first few hundred it continues in the background, and an ordered webhook waits for it.
func (t *Tenant) RecoverWith(ctx context.Context, id string, in RecoverInput) (r delivery.Recovery, err error) {
	w, err := webhooks.NewTenant(t.permit).Webhook(ctx, id)
	if err != nil {
		return r, err
	}
	planned, err := t.newOperation(Resend, missedBy(w, in.Since, in.Until))
	if err != nil {
		return r, err
	}
	planned.RecoveryOf = w.ID
	if !in.Until.IsZero() && !in.Until.After(cmp.Or(in.Since, time.Unix(0, 0))) {
		return r, storage.InvalidField("until", "enter a time after since")
	}
	// Selecting can take a while, so most of it happens before the write.
	c := t.permit.Store.Reader(ctx)
	settled, err := delivery.SettledUpTo(c, w.ID)
	if err != nil {
		return r, err
	}
	selected, err := findMatches(c, t.permit, planned.Filter, 0)
	if err != nil {
		return r, err
	}
	selected = sortMatches(selected)
	err = t.permit.Store.Write(ctx, w.AccountID, func(tx *storage.Tx) error {
		wasDisabled, err := t.enableForRecovery(tx, planned, in.Enable)
		if err != nil {
			return err
		}
		var skippedSince []match
		if wasDisabled || !w.Enabled {
			if skippedSince, err = findMatches(tx.Conn, t.permit, planned.Filter, settled); err != nil {
				return err
			}
		}
		missed := slices.DeleteFunc(slices.Concat(selected, skippedSince), func(m match) bool { return m.newerThan(in.Agreed) })
		steps := stepsOf(sortMatches(missed))
		if err := checkAgreed(tx, planned.covering(steps), in.Agreed); err != nil {
			return err
		}
		o, err := start(tx, planned, steps)
		if err != nil {
			return err
		}
		r = recoveryOf(o)
		return t.audit(tx, o, steps, "webhook.recovered")
	})
	return r, err
}

// enableForRecovery makes sure that the webhook is enabled.
func (t *Tenant) enableForRecovery(tx *storage.Tx, o Operation, enable bool) (wasDisabled bool, err error) {
	w, _, err := webhooks.ByID(tx.Conn, o.RecoveryOf)
	switch {
	case err != nil || w.Active():
		return false, err
	case !stateOf(w).exists:
		return false, storage.NoSuch("webhook", o.Filter.WebhookID)
	case !enable:
		return false, delivery.ErrDisabled(w)
	}
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return false, err
	}
	if w, err = webhooks.Update(t.permit, tx, w, webhooks.WebhookInput{Enabled: new(true)}); err != nil {
		return false, err
	}
	return true, delivery.ReconcileLane(tx, &w)
}

func recoveryOf(o Operation) delivery.Recovery {
	return delivery.Recovery{
		ID:           o.ID,
		WebhookID:    o.RecoveryOf,
		LastID:       o.LastID,
		Since:        storage.TimeOf(o.Filter.Since),
		Until:        storage.TimeOf(o.Filter.Until),
		Total:        o.Total,
		Queued:       o.Changed,
		CreatedAt:    o.CreatedAt,
		FinishedAt:   o.FinishedAt,
		OperationUID: o.UID,
	}
}

// Backlog describes what one of the account's webhooks has not delivered.
func (t *Tenant) Backlog(ctx context.Context, id string) (b delivery.Backlog, err error) {
	w, err := webhooks.NewTenant(t.permit).Webhook(ctx, id)
	if err != nil {
		return b, err
	}
	c := t.permit.Store.Reader(ctx)
	if b, err = delivery.CountBacklog(c, w.ID); err != nil {
		return b, err
	}
	query := c.Bun.NewSelect().Model((*Operation)(nil)).Where("recovery_of = ? AND recovery_of > 0", w.ID)
	latest, err := storage.FirstRow[Operation](ctx, query.Order("id DESC").Limit(1))
	if b.Recovery = recoveryOf(latest); err == nil && latest.ID == 0 {
		b.Recovery, err = storedRecovery(c, "webhook_id = ?", w.ID)
	}
	return b, err
}

// storedRecovery returns the latest row of the table recoveries that meets a condition, or the zero value.
func storedRecovery(c storage.Conn, where string, args ...any) (delivery.Recovery, error) {
	query := c.Bun.NewSelect().Model((*delivery.Recovery)(nil)).Where(where, args...)
	return storage.FirstRow[delivery.Recovery](c.Ctx, query.Order("id DESC").Limit(1))
}

// RecoverTask continues a recovery that an earlier release has started.
type RecoverTask struct {
	RecoveryID int64 `json:"recovery_id"`
}

func (RecoverTask) Kind() string { return "recover" }

// AdvanceRecovery turns what is left of a RecoverTask into an operation, so nothing more remains afterwards.
func (s *Store) AdvanceRecovery(ctx context.Context, id int64) (more bool, err error) {
	const unfinished = "id = ? AND finished_at = 0"
	c := s.core.Reader(ctx)
	r, err := storedRecovery(c, unfinished, id)
	if err != nil {
		return false, err
	}
	w, found, err := webhooks.ByID(c, r.WebhookID)
	if err != nil || !found {
		return false, err
	}
	o := Operation{AccountID: w.AccountID, RecoveryOf: w.ID, Action: Resend, Filter: missedBy(w, r.Since.Std(), r.Until.Std())}
	o.Total, o.Processed, o.Changed = r.Queued, r.Queued, r.Queued
	permit := accounts.Permit{Account: &accounts.Account{ID: w.AccountID}, Caller: new(access.Operator("")), Store: s.core}
	selected, err := findMatches(c, permit, o.Filter, r.AfterID)
	if err != nil {
		return false, err
	}
	steps := stepsOf(sortMatches(slices.DeleteFunc(selected, func(m match) bool { return m.id > r.LastID })))
	return false, s.core.Write(ctx, w.AccountID, func(tx *storage.Tx) error {
		taken, err := storage.ExecReturning[int64](tx, "UPDATE recoveries SET finished_at = ? WHERE "+unfinished+" RETURNING id", tx.Now, id)
		if err != nil || len(taken) == 0 {
			return err
		}
		if _, err := start(tx, o, steps); err != nil {
			return err
		}
		current, _, err := webhooks.ByID(tx.Conn, w.ID)
		if err != nil {
			return err
		}
		return delivery.WakeLane(tx, &current) // an ordered lane has waited for the recovery, even if nothing was left
	})
}
