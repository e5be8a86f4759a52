package delivery

import (
	"context"

	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Postpone returns a delivery to its lane. It uses no attempt and does not affect the webhook's health. A cause is a
// failure on Sealpost's side, such as a proxy outage: the webhook then stays stalled until an attempt is recorded.
func (s *Store) Postpone(ctx context.Context, d Delivery, cause ownfailure.Cause) error {
	return s.core.Write(ctx, d.AccountID, func(tx *storage.Tx) error {
		w, found, err := webhooks.ByIDInGroup(tx, d.AccountID, d.WebhookID)
		if err != nil || !found {
			return err
		}
		if !w.Active() {
			return skip(tx, webhooks.SkipReason(w), d.ID)
		}
		// A leased delivery's due_at is the end of its lease, so reset it. Any other keeps its position in the lane.
		const query = `UPDATE deliveries SET route = ?, due_at = CASE WHEN due_at > ? THEN ? ELSE due_at END
			WHERE id = ? AND attempts = ? AND ` + PendingNoIndex
		if err := tx.Exec(query, routeLane, tx.Now, tx.Now, d.ID, d.Attempts); err != nil {
			return err
		}
		if cause != "" {
			w.Lane = webhooks.Stall(w.Lane, cause, tx.Now)
			if err := webhooks.SaveState(tx, &w); err != nil {
				return err
			}
		}
		return scheduleLane(tx, &w, tx.Now)
	})
}
