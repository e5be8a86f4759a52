package delivery

import (
	"fmt"
	"net/http"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// down reports whether the attempt found the receiver unable to work, as opposed to unwilling.
func (a Attempt) down() bool {
	code := a.StatusCode
	return !a.Succeeded() && (code == 0 || code >= 500 || code == http.StatusRequestTimeout || code == http.StatusTooManyRequests)
}

// updateHealth updates the webhook from an attempt. On a healthy webhook it writes nothing.
func updateHealth(tx *storage.Tx, w *webhooks.Webhook, r *Result, was State, d Delivery) error {
	if !w.Active() {
		return nil
	}
	before, wasStalled := w.Health, w.Stalled()
	webhooks.EndStall(&w.Lane)
	if r.Attempt.URL == w.URL { // an answer from the old URL says nothing about the new one
		if err := updateCircuit(tx, w, r.Attempt); err != nil {
			return err
		}
		if err := countFailures(tx, w, r, was == Pending && d.State == Failed); err != nil {
			return err
		}
	}
	if w.Health != before || w.CircuitOpen() || wasStalled {
		if err := webhooks.SaveState(tx, w); err != nil {
			return err
		}
	}
	circuitClosed := before.CircuitOpen() && !w.CircuitOpen()
	lineMoved := w.Ordered && d.State != Pending
	if !w.Enabled || circuitClosed || lineMoved || wasStalled {
		if err := ReviewWaiting(tx, w); err != nil { // what held the lane back has changed
			return err
		}
	}
	if w.Enabled && d.State == Pending {
		return wakeLane(tx, w, d.DueAt)
	}
	return nil
}

func countFailures(tx *storage.Tx, w *webhooks.Webhook, r *Result, failedForGood bool) error {
	a := r.Attempt
	w.LastError = a.Error
	if a.Succeeded() {
		w.ConsecutiveFailures = 0
		return raiseAlert(tx, w, r, webhooks.AlertRecovered)
	}
	if !failedForGood {
		return nil
	}
	w.ConsecutiveFailures++
	switch {
	case a.Wire().GoneDisables && a.StatusCode == http.StatusGone:
		webhooks.Disable(w, "the receiver answered 410 Gone", tx.Now)
	case w.DisableAfter > 0 && w.ConsecutiveFailures >= w.DisableAfter:
		webhooks.Disable(w, fmt.Sprintf("too many failed deliveries in a row (%d), the last with %s", w.ConsecutiveFailures, a.Error), tx.Now)
	default:
		return raiseAlert(tx, w, r, webhooks.AlertFailing)
	}
	if err := access.Audit(tx, access.System, w.AccountID, "webhook.disabled", w.UID, w.DisabledReason); err != nil {
		return err
	}
	return raiseAlert(tx, w, r, webhooks.AlertDisabled)
}

func updateCircuit(tx *storage.Tx, w *webhooks.Webhook, a Attempt) error {
	if !a.down() {
		webhooks.CloseCircuit(w)
		return nil
	}
	if !w.CircuitOpen() && tx.Now.Sub(w.StreakAt) > webhooks.CircuitWindow {
		w.Streak, w.StreakAt = 0, tx.Now
	}
	if w.Streak++; w.Streak < webhooks.CircuitFailures {
		return nil
	}
	var waiting int
	err := tx.Row("SELECT count(*) FROM (SELECT 1 FROM deliveries WHERE "+pendingOfWebhook+" LIMIT ?) AS some_waiting", w.ID, webhooks.CircuitBacklog).Scan(&waiting)
	if waiting < webhooks.CircuitBacklog {
		if w.CircuitOpen() {
			webhooks.CloseCircuit(w)
		}
		return err
	}
	if !w.CircuitOpen() {
		w.CircuitAt = tx.Now
	}
	w.PaceAt = tx.Now.Add(min(max(tx.Now.Sub(w.CircuitAt)/4, webhooks.MinProbeGap), webhooks.MaxProbeGap))
	return nil
}
