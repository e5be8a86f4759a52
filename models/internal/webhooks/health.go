package webhooks

import (
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Health is what a webhook's attempts have shown. Tests never touch it.
type Health struct {
	Enabled        bool
	DisabledReason string
	DisabledAt     storage.Time
	// ConsecutiveFailures counts the deliveries that have failed for good since the last success.
	ConsecutiveFailures int
	// LastError is that of the latest attempt, and empty after a success.
	LastError string

	// Streak counts the attempts since StreakAt that all found the receiver down.
	Streak   int
	StreakAt storage.Time
	// CircuitAt is when the circuit breaker opened; 0 while it is closed.
	CircuitAt storage.Time

	// Alerted means that people have been told of trouble, and not yet of a recovery.
	Alerted   bool
	AlertedAt storage.Time
}

// The circuit breaker opens only under volume: many failures in a short time, with many deliveries
// waiting. Below that, every retry keeps the time that its format documents.
const (
	CircuitFailures = 20
	CircuitWindow   = time.Minute
	CircuitBacklog  = 50
	// Probes are a quarter of the outage's age apart, within these bounds.
	MinProbeGap = time.Second
	MaxProbeGap = 10 * time.Second
)

// CircuitOpen reports whether only probes are sent, because the receiver is down.
func (h Health) CircuitOpen() bool { return h.CircuitAt != 0 }

func CloseCircuit(w *Webhook) {
	if w.CircuitOpen() {
		w.PaceAt = 0
	}
	w.Streak, w.StreakAt, w.CircuitAt = 0, 0, 0
}

func Disable(w *Webhook, reason string, now storage.Time) {
	w.Enabled, w.DisabledReason, w.DisabledAt = false, reason, now
	CloseCircuit(w)
}
