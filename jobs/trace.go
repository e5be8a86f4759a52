package jobs

import (
	"log/slog"

	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

// traceAttempt exports the span of a recorded attempt. delivery is as the attempt has left it.
func (r *Runner) traceAttempt(result *models.Result, delivery models.Delivery, outcome string) {
	if r.Tracer == nil || result.Event.Traceparent == "" {
		return
	}
	a := result.Attempt
	r.Tracer.RecordAttempt(tracing.Attempt{
		Parent:        result.Event.Traceparent,
		DueAt:         result.TracedDueAt.Std(),
		StartedAt:     a.StartedAt.Std(),
		Duration:      a.Duration(),
		URL:           a.URL,
		Status:        a.StatusCode,
		Outcome:       outcome,
		Failed:        !a.Succeeded(),
		Number:        max(delivery.Attempts, result.Delivery.Attempts+1), // delivery is empty if its account was deleted meanwhile
		Resent:        a.Resent,
		Account:       result.Account.Key,
		WebhookID:     result.Webhook.UID,
		EventID:       result.Event.UID(),
		EventUID:      result.Event.Alias,
		EventType:     result.Delivery.Type,
		DeliveryID:    result.Delivery.UID(),
		DeliveryState: string(delivery.State),
	})
}

// optionalAttr returns the zero Attr for an empty value, which slog leaves out.
func optionalAttr(key, value string) slog.Attr {
	if value == "" {
		return slog.Attr{}
	}
	return slog.String(key, value)
}
