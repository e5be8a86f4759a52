package jobs

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

// send makes one attempt and records it. What the receiver does is a result; an error is Sealpost's
// own, and leaves the delivery pending with no attempt used.
func (r *Runner) send(o models.Outgoing) error {
	draft, err := r.Store.Compose(r.sending, o)
	if errors.Is(err, models.ErrNothingToSend) {
		return nil
	}
	if err != nil {
		return err
	}
	result, err := r.post(draft)
	if err != nil {
		return err
	}
	// The receiver has the request. Giving up on the record would send it again, so this waits for
	// as long as the database is out.
	for {
		settled, err := r.Store.Record(r.sending, result)
		if err == nil {
			r.report(result, settled)
			return nil
		}
		r.Queue.log.Error("could not record an attempt; trying again", "error", err)
		select {
		case <-r.sending.Done():
			return err
		case <-time.After(500 * time.Millisecond):
		}
	}
}

func (r *Runner) post(draft *models.Draft) (*models.Result, error) {
	r.Metrics.InFlight.Inc()
	defer r.Metrics.InFlight.Dec()
	var response outbound.Response
	var failure *outbound.Error
	var err error
	start := time.Now()
	if inbox, ok := models.InboxID(draft.Request.URL); ok {
		response, err = r.Store.Receive(r.sending, inbox, draft)
	} else if response, failure = r.Client.Post(r.sending, draft.Request); failure != nil {
		err = r.sending.Err() // a forced stop is not the receiver's fault
	}
	if err != nil {
		return nil, err
	}
	return draft.Finish(response, failure, time.Since(start)), nil
}

// report writes the attempt's one log line. It names the host alone, since a URL may hold a token.
func (r *Runner) report(result *models.Result, settled models.Delivery) {
	a := result.Attempt
	outcome := cmp.Or(string(a.Failure), metrics.Success)
	if !settled.Test {
		r.Metrics.Attempt(outcome, a.Duration())
		if settled.Attempts == 1 {
			r.Metrics.FirstAttempt(a.StartedAt.Sub(result.Event.CreatedAt))
		}
	}
	r.Log.LogAttrs(r.sending, slog.LevelInfo, "attempt",
		slog.String("outcome", outcome), slog.Int("status", a.StatusCode), slog.Int64("ms", a.Duration().Milliseconds()),
		slog.String("account", result.Account.Key), slog.String("webhook", result.Webhook.UID), slog.String("host", scope.Host(a.URL)),
		slog.String("event", result.Event.UID()), slog.String("type", result.Delivery.Type), slog.String("delivery", result.Delivery.UID()),
		slog.Int("attempt", settled.Attempts), slog.String("state", string(settled.State)), slog.String("error", a.Error))
}
