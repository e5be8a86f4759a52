package webhooks

import (
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Hold is the reason why a delivery that is due has to wait in its webhook's lane.
type Hold string

// The holds. The values are part of the API.
const (
	HoldPaused    Hold = "paused"
	HoldResuming  Hold = "resuming" // a pause has just ended
	HoldStall     Hold = "own_trouble"
	HoldCircuit   Hold = "circuit_open"
	HoldOrder     Hold = "ordered"
	HoldRateLimit Hold = "rate_limit"
	HoldCap       Hold = "concurrency" // the webhook is Congested
)

// SendPolicy says whether a webhook's deliveries may be sent, and when. It does not apply to tests.
type SendPolicy struct {
	// MaySend is false if no request may start.
	MaySend bool
	// Hold is empty if first attempts may bypass the lane. If several holds apply, it is the one to show to users.
	Hold Hold
	// Ordered means that only the oldest pending delivery may be sent. It takes precedence over Probe.
	Ordered bool
	// Probe means that the next delivery is chosen by ProbesNewest, instead of by due time.
	Probe bool
	// OneAtATime limits the lane to one request in flight.
	OneAtATime bool
	// Interval is the minimum time between the starts of two requests.
	Interval time.Duration
	// NotBefore is the earliest time for the next request.
	NotBefore storage.Time
	// RampUp means that the rate starts low, so that the backlog of a pause does not hit the receiver all at once.
	RampUp bool
}

// After a pause, the time between requests starts at rampUpInterval and halves each second.
const rampUpInterval = 100 * time.Millisecond

// IntervalAfter returns the minimum time between the starts of two requests, for a lane that has been sending this long.
func (p SendPolicy) IntervalAfter(sending time.Duration) time.Duration {
	if ramp := rampUpInterval >> (sending / time.Second); p.RampUp && ramp >= time.Millisecond {
		return max(p.Interval, ramp)
	}
	return p.Interval
}

// SendPolicy derives the sending rules from the webhook's settings and health. Add any new reason to delay deliveries here.
func (w *Webhook) SendPolicy() SendPolicy {
	p := SendPolicy{MaySend: w.Active(), NotBefore: w.PaceAt}
	// A later rule overrides the Hold of an earlier one.
	if w.Congested {
		p.Hold = HoldCap
	}
	if w.ResumeAt != 0 && w.Active() {
		p.Hold = HoldResuming
		p.NotBefore = max(p.NotBefore, w.ResumeAt)
		p.RampUp = true
	}
	if w.RateLimit > 0 {
		p.Hold = HoldRateLimit
		p.Interval = time.Second / time.Duration(w.RateLimit)
	}
	if w.Ordered {
		p.Hold = HoldOrder
		p.Ordered = true
		p.OneAtATime = true
	}
	if w.CircuitOpen() {
		p.Hold = HoldCircuit
		p.Probe = true
		p.OneAtATime = true
	}
	if w.Stalled() {
		p.Hold = HoldStall
		p.OneAtATime = true
	}
	if w.Paused {
		p.Hold = HoldPaused
		p.MaySend = false
	}
	return p
}

// SameRules reports whether deliveries that were selected under p may still be sent under other.
// It ignores NotBefore and congestion, which change in normal operation and do not affect the selection.
func (p SendPolicy) SameRules(other SendPolicy) bool { return p.rules() == other.rules() }

func (p SendPolicy) rules() SendPolicy {
	p.NotBefore = 0
	if p.Hold == HoldCap {
		p.Hold = ""
	}
	return p
}

// Hold says what, if anything, delays the webhook's deliveries.
func (w Webhook) Hold() Hold { return w.SendPolicy().Hold }

// Held reports whether even first attempts must go through the lane.
func (w Webhook) Held() bool { return w.SendPolicy().Hold != "" }

// OneAtATime reports whether the lane may have only one request in flight.
// It is a released name; new code reads SendPolicy.
func (w Webhook) OneAtATime() bool { return w.SendPolicy().OneAtATime }
