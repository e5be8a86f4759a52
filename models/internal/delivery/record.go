package delivery

import (
	"context"
	"database/sql"
	"errors"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Record stores an attempt together with all that follows from it: the delivery's state, the job
// for its retry and the webhook's health. Recording the same result twice changes nothing.
func (s *Store) Record(ctx context.Context, r *Result) (settled Delivery, err error) {
	err = s.core.Write(ctx, r.Delivery.AccountID, func(tx *storage.Tx) error {
		w, found, err := webhooks.InGroup(tx, r.Delivery.AccountID, r.Delivery.WebhookID)
		if err != nil || !found {
			return err
		}
		before := r.Delivery
		settled = settle(before, w, r.Attempt, r.retryAfter)
		saved, err := saveDelivery(tx, before, settled)
		if err == nil && !saved { // it was skipped, resent or sent by another job in the meantime
			if before, found, err = reloadDelivery(tx, r); err != nil || !found {
				return err
			}
			settled = settle(before, w, r.Attempt, r.retryAfter)
			_, err = saveDelivery(tx, before, settled)
		}
		if err != nil {
			return err
		}
		if err := insertAttempt(tx, settled.Attempts, r.insertArgs); err != nil || settled.Test {
			return err
		}
		addToTally(tx, w, r.Attempt)
		return updateWebhook(tx, w, r, settled, before.State == Pending && settled.State == Failed)
	})
	return settled, err
}

// saveDelivery writes d if the row is still as it was before.
func saveDelivery(tx *storage.Tx, before, d Delivery) (bool, error) {
	return tx.Put(`UPDATE deliveries SET type = ?, state = ?, route = ?, attempts = ?, round = ?, due_at = ?, last_status = ?,
		failure = ?, reason = ?, updated_at = ? WHERE id = ? AND state || '' = ? AND attempts = ? AND round = ?`,
		d.Type, string(d.State), int64(d.Route), d.Attempts, d.Round, int64(d.DueAt), d.LastStatus,
		string(d.Failure), d.Reason, int64(tx.Now), d.ID, string(before.State), before.Attempts, before.Round)
}

// reloadDelivery returns the delivery as it is now, and false if it is gone or has this attempt already.
func reloadDelivery(tx *storage.Tx, r *Result) (Delivery, bool, error) {
	d := r.Delivery
	err := tx.Row(`SELECT state, attempts, round, reason FROM deliveries WHERE id = ?
		AND NOT EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ? AND started_at = ?)`, d.ID, d.ID, r.Attempt.StartedAt).
		Scan(&d.State, &d.Attempts, &d.Round, &d.Reason)
	if errors.Is(err, sql.ErrNoRows) {
		return d, false, nil
	}
	return d, err == nil, err
}
