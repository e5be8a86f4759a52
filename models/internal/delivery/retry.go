package delivery

import (
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// nextDeliveryState returns a delivery's state after an attempt: succeeded, failed, skipped, or pending in its
// webhook's lane for a retry. retryAfter is the minimum delay that the receiver requested.
func nextDeliveryState(d Delivery, w webhooks.Webhook, a Attempt, retryAfter time.Duration) Delivery {
	d.Attempts++
	d.Round++
	d.LastStatus = a.StatusCode
	d.Failure = a.Failure
	d.Route = routeNone
	d.DueAt = 0
	if a.Succeeded() {
		d.State = Succeeded
		d.Reason = ""
		return d
	}
	if d.State != Pending { // it was finished while the request was in flight, and a failure does not change that
		return d
	}
	delay, retriesLeft := retryDelay(w, a.Wire(), d.Round)
	switch {
	case d.Test || !retriesLeft || !a.Wire().Retryable(a.EffectiveStatus()):
		d.State = Failed
		d.Reason = a.Error
	case !w.Active():
		d.State = Skipped
		d.Reason = webhooks.SkipReason(w)
	default:
		endedAt := a.StartedAt.Add(a.Duration())
		d.Route = routeLane
		d.Reason = a.Error
		d.DueAt = endedAt.Add(max(delay, retryAfter))
	}
	return d
}

// retryDelay returns the wait after the nth failed attempt, and false when no retry is left. A
// format's default schedule may add some jitter.
func retryDelay(w webhooks.Webhook, format *formats.Format, n int) (time.Duration, bool) {
	if w.RetrySchedule == nil {
		return format.Delay(n)
	}
	seconds := *w.RetrySchedule
	if n > len(seconds) {
		return 0, false
	}
	return time.Duration(seconds[n-1]) * time.Second, true
}
