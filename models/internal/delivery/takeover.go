package delivery

import (
	"context"

	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/models/internal/nodes"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// TakeOverLane replaces a lane job that is running on a silent node, and ends its leases. It does nothing if the job
// has ended, or if the node has stored another heartbeat. If the node is only slow, its job then no longer owns the lane.
func (s *Store) TakeOverLane(ctx context.Context, silent nodes.Node, webhook, job int64) (taken bool, err error) {
	w, _, err := webhooks.ByID(s.core.Reader(ctx), webhook)
	if err != nil {
		return false, err
	}
	err = s.core.Write(ctx, w.AccountID, func(tx *storage.Tx) error {
		deleted, err := storage.ExecReturning[int64](tx, riverjobs.DeleteJobOfSilentNode, job, silent.ID, silent.ID, silent.Beat)
		if taken = len(deleted) > 0; err != nil || !taken {
			return err
		}
		w, found, err := webhooks.ByID(tx.Conn, webhook)
		if err != nil || !found {
			return err
		}
		// They were sent before anything that still waits, so they go first again.
		const endLeases = "UPDATE deliveries SET route = " + sqlLane + ", due_at = created_at WHERE webhook_id = ? AND " + inLane +
			" AND due_at BETWEEN ? AND ? AND route = " + sqlLeased + " AND lease_job = ?"
		if err := tx.ExecDeferred(endLeases, webhook, int64(tx.Now), int64(tx.Now.Add(2*leaseDuration)), job); err != nil {
			return err
		}
		if w.LaneJob == job {
			w.LaneJob = 0
		}
		return scheduleLane(tx, &w, tx.Now)
	})
	return taken && err == nil, err
}
