package webhooks

import (
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// AddInboxRequest stores a request, and deletes the inbox's oldest ones beyond MaxInboxRequests.
func AddInboxRequest(tx *storage.Tx, r *InboxRequest) error {
	if err := tx.Insert(r); err != nil {
		return err
	}
	const dropOldest = `DELETE FROM inbox_requests WHERE inbox_id = ?
		AND id <= (SELECT id FROM inbox_requests WHERE inbox_id = ? ORDER BY id DESC LIMIT 1 OFFSET ?)`
	return tx.Exec(dropOldest, r.InboxID, r.InboxID, MaxInboxRequests)
}

// DeleteInboxRequestsOf deletes the requests that carried an event. Early releases stored no event id, so
// their requests are matched by type and time.
func DeleteInboxRequestsOf(tx *storage.Tx, account, event int64) error {
	const query = `DELETE FROM inbox_requests WHERE inbox_id IN (SELECT id FROM inboxes WHERE account_id = ?)
		AND (event_id = ? OR event_id = 0 AND EXISTS (
			SELECT 1 FROM deliveries d JOIN attempts a ON a.delivery_id = d.id
			WHERE d.event_id = ? AND d.type = inbox_requests.type
				AND inbox_requests.created_at BETWEEN a.started_at AND a.started_at + a.duration_us + ?))`
	const signingTime = time.Second // an attempt's duration does not include it
	return tx.Exec(query, account, event, event, signingTime.Microseconds())
}
