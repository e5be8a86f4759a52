package webhooks

import (
	"net/http"
	"time"
)

// The circuit breaker opens only under load: circuitFailures in a row within circuitWindow, with at least
// CircuitBacklog pending deliveries. Below that, retries follow their documented schedule.
const (
	circuitFailures = 20
	circuitWindow   = time.Minute
	CircuitBacklog  = 50

	minProbeGap = time.Second
	maxProbeGap = 10 * time.Second
)

// CircuitOpen reports whether only probes are sent, because the receiver is down.
func (h Health) CircuitOpen() bool { return h.CircuitAt != 0 }

// receiverDown reports whether the receiver was unreachable or overloaded, as opposed to rejecting the request.
func (o Outcome) receiverDown() bool {
	if o.Succeeded {
		return false
	}
	return o.Status == 0 ||
		o.Status >= http.StatusInternalServerError ||
		o.Status == http.StatusRequestTimeout ||
		o.Status == http.StatusTooManyRequests
}

// MayOpenCircuit reports whether NextHealth will look at the outcome's Backlog, which costs a query.
func MayOpenCircuit(w Webhook, o Outcome) bool {
	return o.receiverDown() && w.Streak+1 >= circuitFailures
}

func applyBreaker(w Webhook, o Outcome) Webhook {
	if !o.receiverDown() {
		return closeCircuit(w)
	}
	if !w.CircuitOpen() && o.At.Sub(w.StreakAt) > circuitWindow {
		w.Streak = 0
		w.StreakAt = o.At
	}
	w.Streak++
	if w.Streak < circuitFailures {
		return w
	}
	if o.Backlog < CircuitBacklog {
		if w.CircuitOpen() {
			return closeCircuit(w)
		}
		return w
	}
	if !w.CircuitOpen() {
		w.CircuitAt = o.At
	}
	w.PaceAt = o.At.Add(backOff(o.At.Sub(w.CircuitAt), minProbeGap, maxProbeGap))
	return w
}

func closeCircuit(w Webhook) Webhook {
	if w.CircuitOpen() {
		w.PaceAt = 0
	}
	w.Streak = 0
	w.StreakAt = 0
	w.CircuitAt = 0
	return w
}

// ProbesNewest reports whether the next probe is the newest delivery that is due, and not the oldest.
//
// Probing with the oldest delivery lets it exhaust its retries, which is what disables a dead webhook. If
// probes were spread over the backlog, no delivery would. Every other probe uses the newest, in case the
// receiver fails only on the content of the older ones.
func ProbesNewest(w Webhook) bool { return w.Streak%2 == 1 }

// backOff is the wait between two tries during an outage: a quarter of its age, within the bounds.
// So the end of a short outage is noticed soon, and a long one causes few requests.
func backOff(age, shortest, longest time.Duration) time.Duration {
	return min(max(age/4, shortest), longest)
}
