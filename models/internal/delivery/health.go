package delivery

import (
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// updateWebhook stores what an attempt means for its webhook, and returns the webhook. final says that
// the delivery has failed for good. On a healthy webhook it writes nothing.
func updateWebhook(tx *storage.Tx, before webhooks.Webhook, r *Result, final bool) (w webhooks.Webhook, err error) {
	w = before
	w.Lane = webhooks.EndStall(w.Lane)
	if webhooks.Target(*r.Webhook) == webhooks.Target(w) { // an answer from the old URL says nothing about the new one
		w, err = updateHealth(tx, w, r, final)
		if err != nil {
			return w, err
		}
		if r.pause > 0 { // it outlasts what the breaker has set, and a shorter pause does not end a longer one
			w.PaceAt = max(w.PaceAt, before.PaceAt, tx.Now.Add(r.pause))
		}
	}
	if w.Health != before.Health || w.Lane != before.Lane {
		err = webhooks.SaveState(tx, &w)
	}
	return w, err
}

// updateHealth applies the rules of health, and queues the alert that they call for.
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
	w, alert := webhooks.AfterAttempt(w, outcome)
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
