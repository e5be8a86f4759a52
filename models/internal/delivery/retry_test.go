package delivery

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

var start = storage.TimeOf(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))

// attemptWith returns an attempt that ended at start, after two seconds.
func attemptWith(format string, status int) Attempt {
	a := Attempt{Format: format, StatusCode: status, StartedAt: start.Add(-2 * time.Second), DurationUS: 2e6}
	if status != 200 {
		a.Failure = outbound.Status
		a.Error = webhooks.StatusLine(status)
	}
	return a
}

func TestAfterAttempt(t *testing.T) {
	active := webhooks.DefaultWebhook()
	active.RetrySchedule = &[]int{10, 60}
	disabled := active
	disabled.Enabled = false
	first := Delivery{State: Pending}
	failure := attemptWith("standard", 500)
	for _, c := range []struct {
		name       string
		before     Delivery
		webhook    webhooks.Webhook
		attempt    Attempt
		retryAfter time.Duration
		want       State
		wantWait   time.Duration
	}{
		{"a success", first, active, attemptWith("standard", 200), 0, Succeeded, 0},
		{"the first failure", first, active, failure, 0, Pending, 10 * time.Second},
		{"the second", Delivery{State: Pending, Attempts: 1, Round: 1}, active, failure, 0, Pending, time.Minute},
		{"the last", Delivery{State: Pending, Attempts: 2, Round: 2}, active, failure, 0, Failed, 0},
		{"the first after a resend", Delivery{State: Pending, Attempts: 3}, active, failure, 0, Pending, 10 * time.Second},
		{"a longer Retry-After", first, active, failure, time.Hour, Pending, time.Hour},
		{"a shorter Retry-After", first, active, failure, time.Second, Pending, 10 * time.Second},
		{"410 in the standard format", first, active, attemptWith("standard", 410), 0, Failed, 0},
		{"410 in another", first, active, attemptWith("brandssl", 410), 0, Pending, 10 * time.Second},
		{"a test", Delivery{State: Pending, Test: true}, active, failure, 0, Failed, 0},
		{"a webhook that was disabled meanwhile", first, disabled, failure, 0, Skipped, 0},
		{"a late success", Delivery{State: Skipped}, disabled, attemptWith("standard", 200), 0, Succeeded, 0},
		{"a late failure", Delivery{State: Succeeded}, active, failure, 0, Succeeded, 0},
	} {
		got := nextDeliveryState(c.before, c.webhook, c.attempt, c.retryAfter)
		wait := max(got.DueAt.Sub(start), 0)
		if got.State != c.want || wait != c.wantWait || got.Attempts != c.before.Attempts+1 {
			t.Errorf("%s: %s after %d attempts, and the next in %s", c.name, got.State, got.Attempts, wait)
		}
		if (got.Route == routeLane) != (got.State == Pending) {
			t.Errorf("%s: it is %s, on route %d", c.name, got.State, got.Route)
		}
	}
}

func TestFailuresRunThroughTheWholeSchedule(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		format := formats.All[rapid.IntRange(0, len(formats.All)-1).Draw(t, "format")]
		w := webhooks.DefaultWebhook()
		w.Format = format.Name
		w.RetrySchedule = rapid.Ptr(rapid.SliceOf(rapid.IntRange(0, 7*86400)), true).Draw(t, "own schedule")
		delays := slices.Clone(format.Delays)
		if w.RetrySchedule != nil {
			delays = nil
			for _, seconds := range *w.RetrySchedule {
				delays = append(delays, time.Duration(seconds)*time.Second)
			}
		}
		retryAfter := time.Duration(rapid.IntRange(0, 600).Draw(t, "Retry-After")) * time.Second

		d := Delivery{State: Pending}
		for _, delay := range delays {
			longest := delay
			if format.Jitter && w.RetrySchedule == nil {
				longest += delay / 10
			}
			d = nextDeliveryState(d, w, attemptWith(format.Name, 503), retryAfter)
			if wait := d.DueAt.Sub(start); d.State != Pending || wait < max(delay, retryAfter) || wait > max(longest, retryAfter) {
				t.Fatalf("after attempt %d it is %s, with a wait of %s for %s", d.Attempts, d.State, wait, delay)
			}
		}
		d = nextDeliveryState(d, w, attemptWith(format.Name, 503), retryAfter)
		if d.State != Failed || d.DueAt != 0 {
			t.Fatalf("after the last attempt it is %s, and due at %d", d.State, d.DueAt)
		}
	})
}
