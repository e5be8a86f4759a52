package models

import (
	"context"
	"database/sql"
	"errors"
)

// Record stores an attempt together with all that follows from it: the delivery's state, the job
// for its retry and the webhook's health. Recording the same result twice changes nothing.
func (s *Store) Record(ctx context.Context, r *Result) (settled Delivery, err error) {
	err = s.write(ctx, r.Delivery.AccountID, func(tx *txn) error {
		w, found, err := tx.webhookOf(r.Delivery)
		if err != nil || !found {
			return err
		}
		before := r.Delivery
		settled = r.settle(before, w)
		saved, err := tx.saveDelivery(before, settled)
		if err == nil && !saved { // it was skipped, resent or sent by another job in the meantime
			if before, found, err = tx.reload(r); err != nil || !found {
				return err
			}
			settled = r.settle(before, w)
			_, err = tx.saveDelivery(before, settled)
		}
		if err != nil {
			return err
		}
		if err := tx.insertAttempt(settled.Attempts, r.insertArgs); err != nil || settled.Test {
			return err
		}
		tx.tally(w, r.Attempt)
		return tx.learn(&w, r, before.State, settled)
	})
	return settled, err
}

// settle returns the delivery as it stands after the attempt.
func (r *Result) settle(d Delivery, w Webhook) Delivery {
	a := r.Attempt
	d.Attempts, d.Round = d.Attempts+1, d.Round+1
	d.Route, d.DueAt, d.LastStatus, d.Failure = routeBatch, 0, a.StatusCode, a.Failure
	if a.Succeeded() {
		d.State, d.Reason = Succeeded, ""
		return d
	}
	if d.State != Pending {
		return d
	}
	switch delay, left := w.retryDelay(d.Round); {
	case d.Test || !left || !a.Wire().Retryable(a.StatusCode):
		d.State, d.Reason = Failed, a.Error
	case !w.Active():
		d.State, d.Reason = Skipped, w.skipReason()
	default:
		d.Route, d.Reason, d.DueAt = routeLane, a.Error, a.StartedAt.Add(a.Duration()+max(delay, r.retryAfter))
	}
	return d
}

// saveDelivery writes d if the row is still as it was before.
func (tx *txn) saveDelivery(before, d Delivery) (bool, error) {
	return tx.put(`UPDATE deliveries SET type = ?, state = ?, route = ?, attempts = ?, round = ?, due_at = ?, last_status = ?,
		failure = ?, reason = ?, updated_at = ? WHERE id = ? AND state || '' = ? AND attempts = ? AND round = ?`,
		d.Type, string(d.State), int64(d.Route), d.Attempts, d.Round, int64(d.DueAt), d.LastStatus,
		string(d.Failure), d.Reason, int64(tx.now), d.ID, string(before.State), before.Attempts, before.Round)
}

// reload returns the delivery as it is now, and false if it is gone or has this attempt already.
func (tx *txn) reload(r *Result) (Delivery, bool, error) {
	d := r.Delivery
	err := tx.row(`SELECT state, attempts, round, reason FROM deliveries WHERE id = ?
		AND NOT EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ? AND started_at = ?)`, d.ID, d.ID, r.Attempt.StartedAt).
		Scan(&d.State, &d.Attempts, &d.Round, &d.Reason)
	if errors.Is(err, sql.ErrNoRows) {
		return d, false, nil
	}
	return d, err == nil, err
}
