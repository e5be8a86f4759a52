package jobs

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

// The pause between tries to record an attempt doubles within these bounds.
const (
	minRecordPause = 100 * time.Millisecond
	maxRecordPause = time.Second
)

// send makes one attempt and records it. A receiver's failure is recorded, not returned. An error is on
// Sealpost's side and leaves the delivery pending with no attempt used: pass it to postponeIfUnsent. answered is
// called between the attempt and its record.
func (r *Runner) send(o models.Outgoing, lease *lease, answered func()) (err error) {
	growStack()
	defer func() { // River does not recover panics on this goroutine, so one would crash the server
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic in a delivery: %v\n%s", cause, debug.Stack())
		}
	}()
	draft, err := r.Store.Compose(r.untilAbort, o)
	if errors.Is(err, models.ErrNothingToSend) {
		return nil
	}
	if err != nil {
		return err
	}
	result, err := r.attemptWithin(lease, draft)
	if err != nil {
		return err
	}
	answered()
	if result.Attempt.Succeeded() && !o.Delivery.Test {
		recorded := r.slots.markSucceeded(o.Webhook)
		defer recorded()
	}
	return r.record(result)
}

// growStack gives a new goroutine the stack that a send needs in one step, while there is little of it to copy.
//
//go:noinline
func growStack() {
	var frame [8 << 10]byte
	runtime.KeepAlive(&frame)
}

// postponeIfUnsent postpones a delivery whose request was not sent, as during a proxy outage or a pause. It returns
// any other error of send, which makes the whole job run again.
func (r *Runner) postponeIfUnsent(d models.Delivery, sendErr error) error {
	if failure, ok := errors.AsType[*outbound.Error](sendErr); ok { // attempt returns one only if Own is set
		return r.Store.Postpone(r.untilAbort, d, failure.Own)
	}
	if errors.Is(sendErr, models.ErrWithheld) {
		return r.Store.Postpone(r.untilAbort, d, "")
	}
	return sendErr
}

// attempt passes the request to its transport and classifies the outcome.
func (r *Runner) attempt(draft *models.Draft) (*models.Result, error) {
	r.Metrics.InFlight.Inc()
	defer r.Metrics.InFlight.Dec()
	start := time.Now()
	response, err := r.transportFor(draft).deliver(r.untilAbort, draft)
	failure, isOutboundErr := errors.AsType[*outbound.Error](err)
	switch {
	case err == nil:
	case !isOutboundErr:
		return nil, err
	case r.untilAbort.Err() != nil: // a forced stop is not the receiver's fault
		return nil, r.untilAbort.Err()
	case failure.Own != "":
		r.Store.OwnFailures().Add(failure.Own, failure.Detail)
		// A test is recorded anyway: a user is waiting for its result, and it never affects the webhook's health.
		if !draft.Delivery.Test {
			return nil, failure
		}
	}
	return draft.Finish(response, failure, time.Since(start)), nil
}

// record retries for as long as the database is down: the receiver already has the request, and an
// unrecorded attempt would be sent again.
func (r *Runner) record(result *models.Result) error {
	for pause := minRecordPause; ; pause = min(2*pause, maxRecordPause) {
		delivery, err := r.Store.Record(r.untilAbort, result)
		if err == nil {
			r.logAttempt(result, delivery)
			return nil
		}
		r.Queue.log.Error("could not record an attempt; trying again", "error", err)
		if !sleep(r.untilAbort, pause) {
			return err
		}
	}
}

// logAttempt updates the metrics, and traces and logs the attempt. It logs only the host, because a URL may contain a token.
func (r *Runner) logAttempt(result *models.Result, delivery models.Delivery) {
	a := result.Attempt
	outcome := cmp.Or(string(a.Failure), metrics.Success)
	if !delivery.Test {
		r.Metrics.Attempt(outcome, a.Duration())
		if delivery.Attempts == 1 {
			r.Metrics.FirstAttempt(a.StartedAt.Sub(result.Event.CreatedAt))
		}
	}
	r.traceAttempt(result, delivery, outcome)
	r.Log.LogAttrs(r.untilAbort, slog.LevelInfo, "attempt",
		slog.String("outcome", outcome),
		slog.Int("status", a.StatusCode),
		slog.Int64("ms", a.Duration().Milliseconds()),
		slog.String("account", result.Account.Key),
		slog.String("webhook", result.Webhook.UID),
		slog.String("host", scope.Host(a.URL)),
		slog.String("event", result.Event.UID()),
		slog.String("type", result.Delivery.Type),
		slog.String("delivery", result.Delivery.UID()),
		slog.Int("attempt", delivery.Attempts),
		slog.String("state", string(delivery.State)),
		optionalAttr("uid", result.Event.Alias),
		optionalAttr("trace_id", result.Event.TraceID()),
		slog.String("error", a.Error),
	)
}
