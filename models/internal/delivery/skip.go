package delivery

import (
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// MaxPerWrite is the most deliveries that one write skips or queues again.
const MaxPerWrite = 500

func skipWaiting(tx *storage.Tx, w webhooks.Webhook) (more bool, err error) {
	const query = "SELECT id FROM deliveries WHERE " + pendingOfWebhook + " ORDER BY id LIMIT ?"
	waiting, err := storage.Column[int64](tx.Conn, query, w.ID, MaxPerWrite)
	if err != nil || len(waiting) == 0 {
		return false, err
	}
	return len(waiting) == MaxPerWrite, skip(tx, webhooks.SkipReason(w), waiting...)
}

// skip marks those of the deliveries that are pending as skipped.
func skip(tx *storage.Tx, reason string, deliveries ...int64) error {
	const query = `UPDATE deliveries SET state = 'skipped', route = ?, due_at = 0, reason = ?, updated_at = ?
		WHERE id IN (?) AND ` + PendingNoIndex
	return tx.ExecList(query, routeNone, reason, tx.Now, bun.List(deliveries))
}

// Cancel skips deliveries in such a way that only an admin can resend them. Their attempts stay.
func Cancel(tx *storage.Tx, r Request, deliveries []Delivery) error {
	if len(deliveries) == 0 {
		return nil
	}
	ids := make([]int64, len(deliveries))
	for i, d := range deliveries {
		ids[i] = d.ID
	}
	const query = `UPDATE deliveries SET state = 'skipped', cancelled = TRUE, route = ?, due_at = 0, reason = 'it was cancelled', updated_at = ?,
		requested_by = ?, operation_ids = operation_ids || ? WHERE id IN (?)`
	return tx.ExecList(query, routeNone, tx.Now, r.By, OperationMark(r.Operation), bun.List(ids))
}
