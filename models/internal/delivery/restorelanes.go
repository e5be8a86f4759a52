package delivery

import (
	"context"
	"slices"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// ReclaimLeases makes the deliveries that were in flight when the last process died due at once.
// Call it only while no other process can be sending.
func (s *Store) ReclaimLeases(ctx context.Context) error {
	// CROSS JOIN makes SQLite start from the few webhooks that have a lane.
	const statement = `UPDATE deliveries SET route = ` + sqlLane + `, due_at = ?
		WHERE id IN (
			SELECT d.id FROM webhooks w CROSS JOIN deliveries d
			WHERE w.lane_job <> 0 AND d.webhook_id = w.id AND d.due_at BETWEEN ? AND ?
			AND ` + inLane + ` AND route = ` + sqlLeased + `)
		RETURNING webhook_id`
	now := s.core.Now()
	return scheduleLanes(ctx, s.core, statement, now, now, now.Add(leaseDuration))
}

// RestoreLanes moves every pending delivery except tests to its webhook's lane, and creates a job for
// each lane. It is for a database that was copied without its jobs.
func RestoreLanes(ctx context.Context, s *storage.Store) error {
	if err := webhooks.ClearLaneJobs(ctx, s); err != nil {
		return err
	}
	for _, statement := range []string{
		"UPDATE deliveries SET route = " + sqlLane + " WHERE state = 'pending' AND NOT test AND route = " + sqlBatch,
		"ANALYZE deliveries", "ANALYZE events", "ANALYZE attempts", "ANALYZE webhooks",
	} {
		if _, err := s.DB.Write.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return scheduleLanes(ctx, s, "SELECT DISTINCT webhook_id FROM deliveries WHERE "+inLane)
}

// scheduleLanes runs a statement that returns webhook ids, and schedules those lanes.
func scheduleLanes(ctx context.Context, s *storage.Store, statement string, args ...any) error {
	return s.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		ids, err := storage.ExecReturning[int64](tx, statement, args...)
		if err != nil {
			return err
		}
		slices.Sort(ids)
		for _, id := range slices.Compact(ids) {
			w, found, err := webhooks.ByID(tx.Conn, id)
			if found {
				err = scheduleLane(tx, &w, tx.Now)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
