package delivery

import (
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// sweepSize is the most deliveries that one write skips or queues again.
const sweepSize = 500

// FollowChange makes what is queued follow a change to the webhook. An active webhook's lane runs at
// once, because what held it back may have gone. Otherwise the first deliveries are skipped here, and
// the lane skips the rest.
func FollowChange(tx *storage.Tx, w *webhooks.Webhook) error {
	if !w.Active() {
		more, err := skipWaiting(tx, *w)
		if err != nil {
			return err
		}
		if !more && w.LaneJob == 0 {
			return nil // nothing is left to skip, and there is no lane to close
		}
	}
	return scheduleLane(tx, w, tx.Now)
}

func skipWaiting(tx *storage.Tx, w webhooks.Webhook) (more bool, err error) {
	const query = "SELECT id FROM deliveries WHERE " + pendingOfWebhook + " ORDER BY id LIMIT ?"
	waiting, err := storage.Column[int64](tx.Conn, query, w.ID, sweepSize)
	if err != nil || len(waiting) == 0 {
		return false, err
	}
	return len(waiting) == sweepSize, skip(tx, webhooks.SkipReason(w), waiting...)
}

// skip settles those of the deliveries that are pending, without sending them.
func skip(tx *storage.Tx, reason string, deliveries ...int64) error {
	const query = `UPDATE deliveries SET state = 'skipped', route = ?, due_at = 0, reason = ?, updated_at = ?
		WHERE id IN (?) AND ` + StillPending
	return tx.ExecList(query, routeNone, reason, tx.Now, bun.List(deliveries))
}
