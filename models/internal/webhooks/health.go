package webhooks

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Health is the state that a webhook's attempts have left it in. Test pings never change it.
type Health struct {
	Enabled        bool
	DisabledReason string
	DisabledAt     storage.Time
	// ConsecutiveFailures counts the deliveries that have failed permanently since the last success.
	ConsecutiveFailures int
	// LastError is the current error: that of the latest attempt. Unlike LastFailure, a success clears it.
	LastError string
	// FailingSince is when the current run of failed attempts began, and 0 after a success.
	FailingSince storage.Time
	// LastFailure is the error of the latest attempt that failed. A success does not clear it, but
	// a change that may have fixed it does: see forgetFailure.
	LastFailure string

	// Streak counts the attempts (not deliveries) in a row that found the receiver down. StreakAt is when they began.
	Streak   int
	StreakAt storage.Time
	// CircuitAt is when the circuit breaker opened; 0 while it is closed.
	CircuitAt storage.Time

	// Alerted means that an AlertFailing or AlertDisabled has been sent, and no AlertRecovered since.
	Alerted   bool
	AlertedAt storage.Time
}

// Outcome is the part of an attempt that affects its webhook's Health.
type Outcome struct {
	At        storage.Time
	Succeeded bool
	// Status is 0 if there was no response.
	Status int
	Error  string
	// Final means that the delivery will not be retried.
	Final bool
	// Gone means that the status disables a webhook, in the format which the attempt was sent in.
	Gone bool
	// Backlog counts the webhook's pending deliveries up to CircuitBacklog. It is needed only if MayOpenCircuit.
	Backlog int
}

// NextHealth returns an active webhook as it stands after an attempt, and the kind of Alert that
// this calls for, if any.
func NextHealth(w Webhook, o Outcome) (after Webhook, alert string) {
	w = applyBreaker(w, o)
	w = countFailures(w, o)
	alert = chooseAlert(w.Health, o)
	w.Health = recordAlert(w.Health, alert, o.At)
	return w, alert
}

// countFailures disables a webhook whose receiver says that it is gone, or that has failed too often.
func countFailures(w Webhook, o Outcome) Webhook {
	w.LastError = o.Error
	if o.Succeeded {
		w.ConsecutiveFailures = 0
		w.FailingSince = 0
		return w
	}
	w.FailingSince = cmp.Or(w.FailingSince, o.At)
	w.LastFailure = o.Error
	if !o.Final {
		return w
	}
	w.ConsecutiveFailures++
	switch {
	case o.Gone:
		return disable(w, fmt.Sprintf("the receiver answered %d %s", o.Status, http.StatusText(o.Status)), o.At)
	case w.DisableAfter > 0 && w.ConsecutiveFailures >= w.DisableAfter:
		connective := "with"
		if !strings.HasPrefix(o.Error, "HTTP ") { // any other error is a clause
			connective = "with the error:"
		}
		reason := fmt.Sprintf("too many failed deliveries in a row (%d), the last %s %s", w.ConsecutiveFailures, connective, o.Error)
		return disable(w, reason, o.At)
	}
	return w
}

func disable(w Webhook, reason string, now storage.Time) Webhook {
	w.Enabled = false
	w.DisabledReason = reason
	w.DisabledAt = now
	return closeCircuit(w)
}

// enable resets a webhook's Health. It keeps the last alert, so that AlertRecovered is sent, and the last failure, which its
// charts still show.
func enable(w Webhook) Webhook {
	w.Health = Health{Enabled: true, LastFailure: w.LastFailure, Alerted: w.Alerted, AlertedAt: w.AlertedAt}
	return w
}

// forgetFailure clears LastFailure after a change to where or how requests are sent. Webhook.Unstable then ignores the earlier failures.
func forgetFailure(old, w Webhook) Webhook {
	unchanged := RealURL(old) == RealURL(w) &&
		CredentialsOf(old) == CredentialsOf(w) &&
		IdentityOf(old) == IdentityOf(w) &&
		old.Format == w.Format &&
		old.Template == w.Template &&
		old.TimeoutSeconds == w.TimeoutSeconds &&
		old.secrets.Secret == w.secrets.Secret &&
		maps.Equal(old.secrets.Headers, w.secrets.Headers) &&
		slices.Equal(old.AcceptStatuses, w.AcceptStatuses)
	if !unchanged {
		w.LastFailure = ""
	}
	return w
}

// alertGap is the least time from an AlertFailing or AlertDisabled to the next AlertFailing. It limits the alerts about a
// flapping receiver.
const alertGap = time.Hour

// chooseAlert returns the kind of alert to send, or "". h already includes the outcome.
func chooseAlert(h Health, o Outcome) string {
	switch {
	case !h.Enabled:
		return notify.AlertDisabled
	case o.Succeeded && h.Alerted:
		return notify.AlertRecovered
	case o.Final && !h.Alerted && o.At.Sub(h.AlertedAt) >= alertGap:
		return notify.AlertFailing
	}
	return ""
}

func recordAlert(h Health, kind string, now storage.Time) Health {
	switch kind {
	case notify.AlertFailing, notify.AlertDisabled:
		h.Alerted = true
		h.AlertedAt = now
	case notify.AlertRecovered:
		h.Alerted = false
	}
	return h
}
