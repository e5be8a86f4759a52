package tracing

import (
	"net/http"
	"net/url"
	"strconv"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/internal/traceparent"
)

// Attempt is a finished attempt. It lacks the error's text, which may quote the response.
type Attempt struct {
	// Parent is the event's traceparent.
	Parent           traceparent.Value
	DueAt, StartedAt time.Time
	Duration         time.Duration
	// Only the host and port of URL are exported.
	URL string
	// Status is 0 without a response.
	Status  int
	Outcome string
	Failed  bool
	// Number counts from 1. Resent means that a resend or a recovery asked for it.
	Number int
	Resent bool

	Account, WebhookID           string
	EventID, EventUID, EventType string
	DeliveryID, DeliveryState    string
}

// RecordAttempt exports an attempt's span, if its event has a trace and that is sampled.
func (t *Tracer) RecordAttempt(a Attempt) {
	if t == nil || a.Parent == "" {
		return
	}
	span := t.start(a.Parent, "POST webhook", trace.WithSpanKind(trace.SpanKindClient), trace.WithTimestamp(a.StartedAt))
	if !span.IsRecording() {
		return
	}
	span.SetAttributes(
		semconv.HTTPRequestMethodKey.String(http.MethodPost),
		accountKey.String(a.Account),
		eventIDKey.String(a.EventID),
		attribute.String("sealpost.event.type", a.EventType),
		attribute.String("sealpost.webhook.id", a.WebhookID),
		attribute.String("sealpost.delivery.id", a.DeliveryID),
		attribute.Int("sealpost.attempt.number", a.Number),
		attribute.String("sealpost.attempt.outcome", a.Outcome),
		attribute.Bool("sealpost.attempt.resent", a.Resent),
		attribute.Int64("sealpost.queue.wait_ms", max(a.StartedAt.Sub(a.DueAt), 0).Milliseconds()),
	)
	setIfGiven(span, "sealpost.event.uid", a.EventUID)
	setIfGiven(span, "sealpost.delivery.state", a.DeliveryState)
	span.SetAttributes(serverOf(a.URL)...)
	if a.Status != 0 {
		span.SetAttributes(semconv.HTTPResponseStatusCode(a.Status))
	}
	if a.Number > 1 {
		span.SetAttributes(semconv.HTTPRequestResendCount(a.Number - 1))
	}
	if a.Failed {
		span.SetAttributes(semconv.ErrorTypeKey.String(a.errorType()))
		span.SetStatus(codes.Error, a.Outcome)
	}
	span.End(trace.WithTimestamp(a.StartedAt.Add(a.Duration)))
}

func (a Attempt) errorType() string {
	if a.Status >= http.StatusMultipleChoices {
		return strconv.Itoa(a.Status)
	}
	return a.Outcome
}

var defaultPorts = map[string]int{"http": 80, "https": 443}

func serverOf(text string) []attribute.KeyValue {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" {
		return nil
	}
	port, err := strconv.Atoi(u.Port())
	if err != nil {
		port = defaultPorts[u.Scheme]
	}
	return []attribute.KeyValue{semconv.ServerAddress(u.Hostname()), semconv.ServerPort(port)}
}
