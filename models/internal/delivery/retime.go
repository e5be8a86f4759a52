package delivery

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Retime corrects stored times after the clock was set back. Deliveries that were due immediately become due
// now, and a retry waits at most its delay from now. The caller must then make the lanes' jobs due.
func Retime(ctx context.Context, s *storage.Store) error {
	now := s.Now()
	const query = `SELECT id, account_id FROM webhooks w WHERE pace_at > ?0 OR lane_at > ?0 OR stalled_at > ?0 OR streak_at > ?0 OR circuit_at > ?0
		OR alerted_at > ?0 OR EXISTS (SELECT 1 FROM deliveries WHERE webhook_id = w.id AND state = 'pending' AND ` + NotSucceeded + `)`
	var found []struct{ ID, AccountID int64 }
	if err := s.DB.Read.NewRaw(query, now).Scan(ctx, &found); err != nil {
		return err
	}
	for _, w := range found {
		for after := int64(0); after >= 0; {
			var next int64
			err := s.Write(ctx, w.AccountID, func(tx *storage.Tx) (err error) {
				next, err = retimeStep(tx, w.ID, after)
				return err
			})
			if err != nil {
				return err
			}
			after = next
		}
	}
	return s.Write(ctx, storage.NoAccount, retimeErasures)
}

// retimeDeliveries treats updated_at as the start of a retry's delay. A lease is capped at a full lease from now.
const retimeDeliveries = `UPDATE deliveries SET due_at = CASE
		WHEN route = ` + sqlLeased + ` THEN CASE WHEN due_at > ?1 THEN ?1 ELSE due_at END
		WHEN round = 0 OR resent THEN ?0
		WHEN updated_at > ?0 THEN due_at - updated_at + ?0
		ELSE due_at END,
	updated_at = CASE WHEN updated_at > ?0 THEN ?0 ELSE updated_at END
	WHERE id IN (?2) AND ` + dueAtNoIndex + ` > ?0 AND (updated_at > ?0 OR round = 0 OR resent OR route = ` + sqlLeased + `)`

// retimeStep corrects some of a webhook's deliveries and returns the last id. After the last delivery it
// corrects the webhook itself and returns -1.
func retimeStep(tx *storage.Tx, webhook, after int64) (next int64, err error) {
	const query = "SELECT id FROM deliveries WHERE " + pendingOfWebhook + " AND id > ? ORDER BY id LIMIT ?"
	ids, err := storage.Column[int64](tx.Conn, query, webhook, after, MaxPerWrite)
	if err != nil {
		return 0, err
	}
	if len(ids) > 0 {
		if err := tx.ExecList(retimeDeliveries, tx.Now, tx.Now.Add(leaseDuration), bun.List(ids)); err != nil {
			return 0, err
		}
	}
	if len(ids) == MaxPerWrite {
		return ids[MaxPerWrite-1], nil
	}
	w, found, err := webhooks.ByID(tx.Conn, webhook)
	if err != nil || !found {
		return -1, err
	}
	// This also ends a pause that a chat service requested. If that is too early, the service requests another.
	for _, at := range []*storage.Time{&w.PaceAt, &w.LaneAt, &w.ResumeAt, &w.StalledAt, &w.StreakAt, &w.CircuitAt, &w.AlertedAt} {
		*at = min(*at, tx.Now)
	}
	return -1, webhooks.SaveState(tx, &w)
}
