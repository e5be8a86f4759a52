package delivery

import (
	"context"
	"database/sql"
	"errors"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Record stores an attempt and, in the same transaction, the delivery's new state, the job for its
// retry and the webhook's health. Recording the same result twice changes nothing.
func (s *Store) Record(ctx context.Context, r *Result) (d Delivery, err error) {
	hint := recordHint{healthy: r.Attempt.Succeeded() && r.Webhook.LastError == ""}
	err = s.core.WriteThrottled(ctx, r.Delivery.AccountID, len(r.Attempt.RequestFrame), hint, func(tx *storage.Tx) (err error) {
		d, err = record(tx, r)
		return err
	})
	return d, err
}

func record(tx *storage.Tx, r *Result) (Delivery, error) {
	before := r.Delivery
	w, found, err := webhooks.ByIDInGroup(tx, before.AccountID, before.WebhookID)
	if err != nil || !found {
		return Delivery{}, err
	}
	// If the URL became a secret while the request was in flight, mask it in the attempt.
	if webhooks.URLBecameSecret(*r.Webhook, w) && r.Attempt.hideURL(w.URL) {
		r.prepareInsert()
	}
	after := r.nextState(before, w, tx.Now)
	saved, err := saveDelivery(tx, before, after)
	if err != nil {
		return after, err
	}
	if !saved { // it was skipped, resent or sent by another job in the meantime
		before, found, err = reloadDelivery(tx, r)
		if err != nil || !found {
			return after, err
		}
		if before.Erased {
			r.Attempt.erase()
			r.prepareInsert()
		}
		after = r.nextState(before, w, tx.Now)
		if _, err := saveDelivery(tx, before, after); err != nil {
			return after, err
		}
		if before.Cancelled && after.State == Succeeded { // the request was in flight, and has arrived
			if err := tx.Exec("UPDATE deliveries SET cancelled = FALSE, requested_by = '' WHERE id = ?", after.ID); err != nil {
				return after, err
			}
		}
	}
	if err := insertAttempt(tx, r, after); err != nil {
		return after, err
	}
	if after.Test {
		return after, nil
	}
	addToStatsBuffer(tx, w, r.Attempt)
	if !w.Active() {
		return after, nil
	}
	final := before.State == Pending && after.State == Failed
	updated, err := updateWebhook(tx, w, r, final)
	if err != nil {
		return after, err
	}
	return after, scheduleNext(tx, w, updated, after)
}

// nextState is nextDeliveryState for this result. If the clock was set back during the attempt, the retry delay counts from now.
func (r *Result) nextState(d Delivery, w webhooks.Webhook, now storage.Time) Delivery {
	a := r.Attempt
	a.StartedAt = min(a.StartedAt, now)
	return nextDeliveryState(d, w, a, r.retryAfter)
}

// scheduleNext schedules the lane: now if the attempt disabled the webhook, closed its circuit, ended a stall
// or unblocked an ordered queue; otherwise for the retry.
func scheduleNext(tx *storage.Tx, oldWebhook, w webhooks.Webhook, d Delivery) error {
	circuitClosed := oldWebhook.CircuitOpen() && !w.CircuitOpen()
	stallEnded := oldWebhook.Stalled()
	headFinished := w.Ordered && d.State != Pending
	switch {
	case !w.Enabled, circuitClosed, stallEnded, headFinished:
		return ReconcileLane(tx, &w)
	case d.State == Pending:
		return scheduleLane(tx, &w, d.DueAt)
	}
	return nil
}

// afterAttempt clears the request for an attempt.
const afterAttempt = "resent = FALSE, recovered = FALSE, requested_by = CASE WHEN cancelled THEN requested_by ELSE '' END"

var deliveryChanges = &database.RowWrite{
	One: `UPDATE deliveries
		SET type = ?, state = ?, route = ?, attempts = ?, round = ?,
			due_at = ?, last_status = ?, failure = ?, reason = ?, updated_at = ?, ` + afterAttempt + `
		WHERE id = ? AND ` + StateNoIndex + ` = ? AND attempts = ? AND round = ?`,
	// The redundant "d.id = ANY" forces the planner to use the primary key.
	Many: `UPDATE deliveries AS d
		SET type = n.type, state = n.state, route = n.route, attempts = n.attempts, round = n.round,
			due_at = n.due_at, last_status = n.last_status, failure = n.failure, reason = n.reason, updated_at = n.updated_at,
			` + afterAttempt + `
		FROM unnest($1::text[], $2::text[], $3::bigint[], $4::bigint[], $5::bigint[],
			$6::bigint[], $7::bigint[], $8::text[], $9::text[], $10::bigint[],
			$11::bigint[], $12::text[], $13::bigint[], $14::bigint[])
		AS n (type, state, route, attempts, round, due_at, last_status, failure, reason, updated_at, id, old_state, old_attempts, old_round)
		WHERE d.id = ANY ($11) AND d.id = n.id AND d.state = n.old_state AND d.attempts = n.old_attempts AND d.round = n.old_round`,
}

// saveDelivery writes d if the row's state and attempt counts still match before.
func saveDelivery(tx *storage.Tx, before, d Delivery) (saved bool, err error) {
	return tx.UpdateDeferred(deliveryChanges,
		d.Type, string(d.State), int64(d.Route), d.Attempts, d.Round,
		int64(d.DueAt), d.LastStatus, string(d.Failure), d.Reason, int64(tx.Now),
		d.ID, string(before.State), before.Attempts, before.Round)
}

// reloadDelivery returns the current delivery, and false if it is gone or this attempt is already recorded.
func reloadDelivery(tx *storage.Tx, r *Result) (Delivery, bool, error) {
	const query = `SELECT state, attempts, round, reason, erased, cancelled FROM deliveries
		WHERE id = ? AND NOT EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ? AND started_at = ?)`
	d := r.Delivery
	err := tx.Row(query, d.ID, d.ID, r.Attempt.StartedAt).Scan(&d.State, &d.Attempts, &d.Round, &d.Reason, &d.Erased, &d.Cancelled)
	if errors.Is(err, sql.ErrNoRows) {
		return d, false, nil
	}
	return d, err == nil, err
}
