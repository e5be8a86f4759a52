package models

import (
	"fmt"
	"net/http"
	"time"
)

// Health is what a webhook's attempts have shown. Tests never touch it.
type Health struct {
	Enabled        bool
	DisabledReason string
	DisabledAt     Time
	// ConsecutiveFailures counts the deliveries that have failed for good since the last success.
	ConsecutiveFailures int
	// LastError is that of the latest attempt, and empty after a success.
	LastError string

	// Streak counts the attempts since StreakAt that all found the receiver down.
	Streak   int
	StreakAt Time
	// CircuitAt is when the circuit breaker opened; 0 while it is closed.
	CircuitAt Time

	// Alerted means that people have been told of trouble, and not yet of a recovery.
	Alerted   bool
	AlertedAt Time
}

// The circuit breaker opens only under volume: many failures in a short time, with many deliveries
// waiting. Below that, every retry keeps the time that its format documents.
const (
	circuitFailures = 20
	circuitWindow   = time.Minute
	circuitBacklog  = 50
	// Probes are a quarter of the outage's age apart, within these bounds.
	minProbeGap = time.Second
	maxProbeGap = 10 * time.Second
)

// CircuitOpen reports whether only probes are sent, because the receiver is down.
func (h Health) CircuitOpen() bool { return h.CircuitAt != 0 }

func (w *Webhook) closeCircuit() {
	if w.CircuitOpen() {
		w.PaceAt = 0
	}
	w.Streak, w.StreakAt, w.CircuitAt = 0, 0, 0
}

func (w *Webhook) disable(reason string, now Time) {
	w.Enabled, w.DisabledReason, w.DisabledAt = false, reason, now
	w.closeCircuit()
}

// down reports whether the attempt found the receiver unable to work, as opposed to unwilling.
func (a Attempt) down() bool {
	code := a.StatusCode
	return !a.Succeeded() && (code == 0 || code >= 500 || code == http.StatusRequestTimeout || code == http.StatusTooManyRequests)
}

// learn updates the webhook from an attempt. On a healthy webhook it writes nothing.
func (tx *txn) learn(w *Webhook, r *Result, was State, d Delivery) error {
	if !w.Active() {
		return nil
	}
	before, wasStalled := w.Health, w.Stalled()
	w.endStall()
	if r.Attempt.URL == w.URL { // an answer from the old URL says nothing about the new one
		if err := tx.judgeCircuit(w, r.Attempt); err != nil {
			return err
		}
		if err := tx.judgeHealth(w, r, was == Pending && d.State == Failed); err != nil {
			return err
		}
	}
	if w.Health != before || w.CircuitOpen() || wasStalled {
		if err := tx.saveState(w); err != nil {
			return err
		}
	}
	circuitClosed := before.CircuitOpen() && !w.CircuitOpen()
	lineMoved := w.Ordered && d.State != Pending
	if !w.Enabled || circuitClosed || lineMoved || wasStalled {
		if err := tx.reviewWaiting(w); err != nil { // what held the lane back has changed
			return err
		}
	}
	if w.Enabled && d.State == Pending {
		return tx.wakeLane(w, d.DueAt)
	}
	return nil
}

func (tx *txn) judgeHealth(w *Webhook, r *Result, failedForGood bool) error {
	a := r.Attempt
	w.LastError = a.Error
	if a.Succeeded() {
		w.ConsecutiveFailures = 0
		return tx.alert(w, r, AlertRecovered)
	}
	if !failedForGood {
		return nil
	}
	w.ConsecutiveFailures++
	switch {
	case a.Wire().GoneDisables && a.StatusCode == http.StatusGone:
		w.disable("the receiver answered 410 Gone", tx.now)
	case w.DisableAfter > 0 && w.ConsecutiveFailures >= w.DisableAfter:
		w.disable(fmt.Sprintf("too many failed deliveries in a row (%d), the last with %s", w.ConsecutiveFailures, a.Error), tx.now)
	default:
		return tx.alert(w, r, AlertFailing)
	}
	if err := tx.audit(system, w.AccountID, "webhook.disabled", w.UID, w.DisabledReason); err != nil {
		return err
	}
	return tx.alert(w, r, AlertDisabled)
}

func (tx *txn) judgeCircuit(w *Webhook, a Attempt) error {
	if !a.down() {
		w.closeCircuit()
		return nil
	}
	if !w.CircuitOpen() && tx.now.Sub(w.StreakAt) > circuitWindow {
		w.Streak, w.StreakAt = 0, tx.now
	}
	if w.Streak++; w.Streak < circuitFailures {
		return nil
	}
	var waiting int
	err := tx.row("SELECT count(*) FROM (SELECT 1 FROM deliveries WHERE "+pendingOfWebhook+" LIMIT ?) AS some_waiting", w.ID, circuitBacklog).Scan(&waiting)
	if waiting < circuitBacklog {
		if w.CircuitOpen() {
			w.closeCircuit()
		}
		return err
	}
	if !w.CircuitOpen() {
		w.CircuitAt = tx.now
	}
	w.PaceAt = tx.now.Add(min(max(tx.now.Sub(w.CircuitAt)/4, minProbeGap), maxProbeGap))
	return nil
}
