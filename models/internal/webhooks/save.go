package webhooks

import (
	"encoding/json"
	"math/rand/v2"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// save inserts a webhook, or updates all of its columns.
func save(tx *storage.Tx, w *Webhook) error {
	plain, err := json.Marshal(w.secrets)
	if err != nil {
		return err
	}
	if w.Sealed, err = tx.Seal(w.UID, plain); err != nil {
		return err
	}
	w.Stamp = rand.Int64()
	w.UpdatedAt = tx.Now
	if w.ID == 0 {
		err = tx.Insert(w)
	} else {
		err = tx.Update(w)
	}
	cacheOf(tx.Store).put(*w)
	forgetVersions(tx)
	return err
}

const saveStateQuery = `UPDATE webhooks SET stamp = ?,
	enabled = ?, disabled_reason = ?, disabled_at = ?, consecutive_failures = ?, last_error = ?,
	failing_since = ?, last_failure = ?, streak = ?, streak_at = ?, circuit_at = ?, alerted = ?, alerted_at = ?,
	lane_job = ?, lane_at = ?, pace_at = ?, congested = ?, stalled_at = ?, stalled_by = ?, resume_at = ?
	WHERE id = ?`

// SaveState stores a webhook's Health and Lane.
func SaveState(tx *storage.Tx, w *Webhook) error {
	w.Stamp = rand.Int64()
	known := storage.PerTx[groupVersions](tx)
	for i, s := range known.byAccount[w.AccountID] {
		if s.id == w.ID {
			known.byAccount[w.AccountID][i].stamp = w.Stamp
		}
	}
	cacheOf(tx.Store).put(*w)
	return tx.ExecDeferred(saveStateQuery, w.Stamp,
		w.Enabled, w.DisabledReason, w.DisabledAt, w.ConsecutiveFailures, w.LastError,
		w.FailingSince, w.LastFailure, w.Streak, w.StreakAt, w.CircuitAt, w.Alerted, w.AlertedAt,
		w.LaneJob, w.LaneAt, w.PaceAt, w.Congested, w.StalledAt, w.StalledBy, w.ResumeAt,
		w.ID)
}

// SealedColumn is the encrypted column with the webhooks' secrets.
var SealedColumn = storage.SealedColumn{Table: "webhooks", Column: "sealed", Label: "uid", Account: "account_id"}

// Removable is the condition that a webhook was deleted before a time, and has no history left.
const Removable = "deleted_at <> 0 AND deleted_at < ? AND NOT EXISTS (SELECT 1 FROM deliveries WHERE deliveries.webhook_id = webhooks.id)"

// DeleteOld removes the inbox requests, deleted webhooks and revisions that are older than the history.
func DeleteOld(tx *storage.Tx, before storage.Time) error {
	if err := tx.Exec("DELETE FROM inbox_requests WHERE created_at < ?", before); err != nil {
		return err
	}
	if err := tx.Exec("DELETE FROM webhooks WHERE "+Removable, before); err != nil {
		return err
	}
	// A revision is no longer needed once the next one is older than every event.
	return tx.Exec(`DELETE FROM webhook_revisions WHERE EXISTS (SELECT 1 FROM webhook_revisions newer
		WHERE newer.webhook_id = webhook_revisions.webhook_id AND newer.id > webhook_revisions.id
		AND newer.after_event_id < (SELECT min(id) FROM events))`)
}
