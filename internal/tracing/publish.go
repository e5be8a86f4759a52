package tracing

import (
	"net/http"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/internal/traceparent"
)

// PublishSpan is the span of a request that publishes events. The zero value does nothing.
type PublishSpan struct {
	// Traceparent is what to store with the events. It is set whenever the publisher sent one, even if nothing is exported.
	Traceparent traceparent.Value

	// span is nil unless it is sampled.
	span trace.Span
}

// StartPublish is for an authenticated request, so that strangers cannot fill the collector.
func (t *Tracer) StartPublish(r *http.Request) PublishSpan {
	parent := traceparent.FromHeader(r.Header)
	if t == nil {
		return PublishSpan{Traceparent: parent}
	}
	span := t.start(parent, r.Pattern, trace.WithSpanKind(trace.SpanKindServer))
	own := span.SpanContext()
	stored := traceparent.New(own.TraceID(), own.SpanID(), byte(own.TraceFlags()))
	if !own.IsSampled() {
		if parent == "" { // no other system knows this trace
			return PublishSpan{}
		}
		return PublishSpan{Traceparent: stored}
	}
	scheme := "http"
	if r.TLS != nil {
		scheme = "https"
	}
	_, route, _ := strings.Cut(r.Pattern, " ")
	span.SetAttributes(semconv.HTTPRequestMethodKey.String(r.Method), semconv.HTTPRoute(route), semconv.URLScheme(scheme))
	return PublishSpan{Traceparent: stored, span: span}
}

// Published is what a request has done. Account and EventID are empty if it may have several.
type Published struct {
	Account, EventID string
	// Events and Deliveries are those in the response.
	Events, Deliveries int
	// Replayed means that the idempotency key had been used. The event is then in the first request's trace.
	Replayed bool
}

// Describe adds the request's result to the span.
func (s PublishSpan) Describe(p Published) {
	if s.span == nil {
		return
	}
	setIfGiven(s.span, accountKey, p.Account)
	setIfGiven(s.span, eventIDKey, p.EventID)
	s.span.SetAttributes(attribute.Int("sealpost.events", p.Events), attribute.Int("sealpost.deliveries", p.Deliveries))
	if p.Replayed {
		s.span.SetAttributes(attribute.Bool("sealpost.replayed", true))
	}
}

// End takes the status of the response. By OpenTelemetry's conventions, a 4xx is no error of the server's.
func (s PublishSpan) End(status int) {
	if s.span == nil {
		return
	}
	s.span.SetAttributes(semconv.HTTPResponseStatusCode(status))
	if status >= http.StatusInternalServerError {
		s.span.SetAttributes(semconv.ErrorTypeKey.String(strconv.Itoa(status)))
		s.span.SetStatus(codes.Error, "")
	}
	s.span.End()
}
