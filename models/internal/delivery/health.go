package delivery

import (
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// updateWebhook applies an attempt to its webhook's health and lane, and returns the new state. final means
// that the delivery has failed with no retry left. For a success on a healthy webhook it writes nothing.
func updateWebhook(tx *storage.Tx, before webhooks.Webhook, r *Result, final bool) (w webhooks.Webhook, err error) {
	w = before
	w.Lane = webhooks.EndStall(w.Lane)
	if webhooks.RealURL(*r.Webhook) == webhooks.RealURL(w) { // a response from the old URL says nothing about the new one
		w, err = updateHealth(tx, w, r, final)
		if err != nil {
			return w, err
		}
		if r.pause > 0 { // a requested pause never shortens the breaker's delay or an earlier pause
			w.PaceAt = max(w.PaceAt, before.PaceAt, tx.Now.Add(r.pause))
		}
	}
	if w.Health != before.Health || w.Lane != before.Lane {
		err = webhooks.SaveState(tx, &w)
	}
	return w, err
}

// updateHealth applies the health rules, and queues the resulting alert, if any.
func updateHealth(tx *storage.Tx, w webhooks.Webhook, r *Result, final bool) (_ webhooks.Webhook, err error) {
	outcome := webhooks.Outcome{
		At:        tx.Now,
		Succeeded: r.Attempt.Succeeded(),
		Status:    r.Attempt.EffectiveStatus(),
		Error:     r.Attempt.Error,
		Final:     final,
		Gone:      r.Attempt.Wire().Gone(r.Attempt.EffectiveStatus()),
	}
	if webhooks.MayOpenCircuit(w, outcome) {
		outcome.Backlog, err = countPending(tx.Conn, w.ID, webhooks.CircuitBacklog)
		if err != nil {
			return w, err
		}
	}
	w, alert := webhooks.NextHealth(w, outcome)
	if !w.Enabled {
		if err := webhooks.Audit(tx, access.System, w, "webhook.disabled", w.DisabledReason); err != nil {
			return w, err
		}
	}
	if alert == "" {
		return w, nil
	}
	return w, sendAlert(tx, w, r, alert)
}
