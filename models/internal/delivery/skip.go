package delivery

import (
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// deliveriesPerWrite is the most deliveries that one write skips or queues again.
const deliveriesPerWrite = 500

func skipWaiting(tx *storage.Tx, w webhooks.Webhook) (more bool, err error) {
	const query = "SELECT id FROM deliveries WHERE " + pendingOfWebhook + " ORDER BY id LIMIT ?"
	waiting, err := storage.Column[int64](tx.Conn, query, w.ID, deliveriesPerWrite)
	if err != nil || len(waiting) == 0 {
		return false, err
	}
	return len(waiting) == deliveriesPerWrite, skip(tx, webhooks.SkipReason(w), waiting...)
}

// skip marks those of the deliveries that are pending as skipped.
func skip(tx *storage.Tx, reason string, deliveries ...int64) error {
	const query = `UPDATE deliveries SET state = 'skipped', route = ?, due_at = 0, reason = ?, updated_at = ?
		WHERE id IN (?) AND ` + PendingNoIndex
	return tx.ExecList(query, routeNone, reason, tx.Now, bun.List(deliveries))
}
