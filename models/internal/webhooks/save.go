package webhooks

import (
	"encoding/json"
	"math/rand/v2"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// save stores a new or changed webhook whole.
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
	ForgetStamps(tx)
	return err
}

// SaveState stores a webhook's Health and Lane. A new field of either must be added to its query.
func SaveState(tx *storage.Tx, w *Webhook) error {
	w.Stamp = rand.Int64()
	known := storage.Attached[knownStamps](tx)
	for i, s := range known.byAccount[w.AccountID] {
		if s.id == w.ID {
			known.byAccount[w.AccountID][i].stamp = w.Stamp
		}
	}
	cacheOf(tx.Store).put(*w)
	const query = `UPDATE webhooks SET stamp = ?,
			enabled = ?, disabled_reason = ?, disabled_at = ?, consecutive_failures = ?, last_error = ?,
			failing_since = ?, last_failure = ?, streak = ?, streak_at = ?, circuit_at = ?, alerted = ?, alerted_at = ?,
			lane_job = ?, lane_at = ?, pace_at = ?, congested = ?, stalled_at = ?, stalled_by = ?
		WHERE id = ?`
	_, err := tx.Put(query, w.Stamp,
		w.Enabled, w.DisabledReason, w.DisabledAt, w.ConsecutiveFailures, w.LastError,
		w.FailingSince, w.LastFailure, w.Streak, w.StreakAt, w.CircuitAt, w.Alerted, w.AlertedAt,
		w.LaneJob, w.LaneAt, w.PaceAt, w.Congested, w.StalledAt, w.StalledBy,
		w.ID)
	return err
}

// SealedColumn has the webhooks' secrets.
var SealedColumn = storage.SealedColumn{Table: "webhooks", Column: "sealed", Label: "uid", Account: "account_id"}
