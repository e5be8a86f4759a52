package delivery

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// ReclaimLeases makes the deliveries that were in flight when the last process died due at once.
// Call it only while no other process can be sending.
func (s *Store) ReclaimLeases(ctx context.Context) error {
	return ReopenLanes(ctx, s.core, `UPDATE deliveries SET route = 1, due_at = ? WHERE id IN (SELECT d.id FROM webhooks w CROSS JOIN deliveries d
		WHERE w.lane_job <> 0 AND d.webhook_id = w.id AND d.route > 0 AND d.due_at BETWEEN ? AND ? AND d.route = 2) RETURNING webhook_id`,
		s.core.Now(), s.core.Now(), s.core.Now().Add(leaseLife))
}

// ReopenLanes runs a statement that returns webhook ids, and wakes those lanes.
func ReopenLanes(ctx context.Context, s *storage.Store, statement string, args ...any) error {
	return s.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		tx.Wrote = true
		hooks, err := storage.Collect(tx.Conn, storage.Single[int64], statement, args...)
		if err != nil {
			return err
		}
		seen := map[int64]bool{}
		for _, id := range hooks {
			if seen[id] {
				continue
			}
			seen[id] = true
			w, found, err := webhooks.ByID(tx.Conn, id)
			if err == nil && found {
				err = wakeLane(tx, &w, tx.Now)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
