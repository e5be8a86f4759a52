package models

import (
	"context"
	"fmt"
	"slices"

	"github.com/uptrace/bun"
)

// Resend sends deliveries again, with the same event ids and data and a fresh retry schedule.
// One that is still pending keeps its schedule and is tried now. Either all are queued or none.
func (t *Tenant) Resend(ctx context.Context, deliveries ...string) error {
	deliveries = slices.Compact(slices.Sorted(slices.Values(deliveries)))
	return t.manage(ctx, func(tx *txn) error {
		if len(deliveries) == 0 || len(deliveries) > sweepSize {
			return Errorf(Invalid, "choose from 1 to %d deliveries", sweepSize)
		}
		for _, id := range deliveries {
			d, err := t.delivery(tx.conn, id)
			if err != nil {
				return err
			}
			if err := tx.resend(d); err != nil {
				return err
			}
		}
		if len(deliveries) == 1 {
			return t.audit(tx, "delivery.resent", deliveries[0], "")
		}
		return t.audit(tx, "delivery.resent", "", fmt.Sprintf("%d deliveries", len(deliveries)))
	})
}

func (tx *txn) resend(d Delivery) error {
	w, _, err := tx.webhookByID(d.WebhookID)
	switch {
	case err != nil:
		return err
	case w.DeletedAt != 0:
		return Errorf(Conflict, "the webhook of delivery %s was deleted", d.UID())
	case d.Test && d.State == Pending:
		return nil
	case d.Test:
		if err := tx.requeue(routeBatch, d.ID); err != nil {
			return err
		}
		return tx.later(DeliverTask{IDs: []int64{d.ID}, Test: true})
	case !w.Enabled:
		return errDisabled(w)
	case d.State == Pending:
		err = tx.exec("UPDATE deliveries SET due_at = ? WHERE id = ? AND route = 1 AND due_at > ?", tx.now, d.ID, tx.now)
	default:
		err = tx.requeue(routeLane, d.ID)
	}
	if err != nil {
		return err
	}
	return tx.wakeLane(&w, tx.now)
}

func errDisabled(w Webhook) error {
	return Errorf(Conflict, "webhook %s is disabled; enable it first", w.UID)
}

// requeue makes settled deliveries pending again.
func (tx *txn) requeue(to route, deliveries ...int64) error {
	return tx.execList("UPDATE deliveries SET state = 'pending', route = ?, round = 0, due_at = ?, reason = '', updated_at = ? WHERE id IN (?)",
		to, tx.now, tx.now, bun.List(deliveries))
}
