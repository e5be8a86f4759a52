// Package tracing exports OpenTelemetry spans for publish requests and attempts, over OTLP/HTTP.
//
// It sets none of OpenTelemetry's globals and puts no span in a context. So several servers can share a process, and no
// HTTP client can pass a trace on to a receiver.
package tracing

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/traceparent"
)

// flushTimeout is the most that a collector can add to a stop.
const flushTimeout = 2 * time.Second

// Tracer makes spans. A nil Tracer is valid, and makes none.
type Tracer struct {
	tracer   trace.Tracer
	provider *sdktrace.TracerProvider
	exporter sdktrace.SpanExporter
}

// Start returns nil for a nil config. It does not connect to the collector.
func Start(ctx context.Context, config *Config, version string, log *slog.Logger) (*Tracer, error) {
	if config == nil {
		return nil, nil //nolint:nilnil // nil is off
	}
	exporter, err := otlptracehttp.New(ctx,
		otlptracehttp.WithEndpointURL(config.endpoint.String()),
		otlptracehttp.WithEncoding(config.encoding),
		otlptracehttp.WithHeaders(config.headers),
	)
	if err != nil {
		return nil, fmt.Errorf("the OTEL_EXPORTER_OTLP_ variables: %w", err)
	}
	provider := sdktrace.NewTracerProvider(
		sdktrace.WithSpanProcessor(newQueue(exporter, config, logging.Quiet(log))),
		sdktrace.WithSampler(config.sampler),
		sdktrace.WithResource(resourceOf(config, version)),
	)
	log.Info("exporting traces", "collector", config.endpoint.Host)
	tracer := provider.Tracer("github.com/sealpost/sealpost", trace.WithInstrumentationVersion(version), trace.WithSchemaURL(semconv.SchemaURL))
	return &Tracer{tracer: tracer, provider: provider, exporter: exporter}, nil
}

func resourceOf(config *Config, version string) *resource.Resource {
	attributes := []attribute.KeyValue{
		semconv.ServiceVersion(version),
		semconv.TelemetrySDKName("opentelemetry"),
		semconv.TelemetrySDKLanguageGo,
		semconv.TelemetrySDKVersion(sdk.Version()),
	}
	if host, err := os.Hostname(); err == nil {
		attributes = append(attributes, semconv.HostName(host))
	}
	for key, value := range config.resource { // the last value of a key wins
		attributes = append(attributes, attribute.String(key, value))
	}
	return resource.NewWithAttributes(semconv.SchemaURL, attributes...)
}

// Stop exports the waiting spans, and gives up after flushTimeout or when ctx ends. Lost spans are logged, not returned as an error.
func (t *Tracer) Stop(ctx context.Context) error {
	if t == nil {
		return nil
	}
	flush, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	// With a deadline, the provider would return and leave its goroutine exporting. Stopping the exporter ends that.
	unlimited := context.WithoutCancel(ctx)
	defer context.AfterFunc(flush, func() { _ = t.exporter.Shutdown(unlimited) })()
	return t.provider.Shutdown(unlimited)
}

// start starts a child of parent, or a new trace if that is empty.
func (t *Tracer) start(parent traceparent.Value, name string, options ...trace.SpanStartOption) trace.Span {
	traceID, spanID, flags := parent.Decode()
	remote := trace.NewSpanContext(trace.SpanContextConfig{TraceID: traceID, SpanID: spanID, TraceFlags: trace.TraceFlags(flags), Remote: parent != ""})
	_, span := t.tracer.Start(trace.ContextWithSpanContext(context.Background(), remote), name, options...)
	return span
}

// setIfGiven leaves out an empty value.
func setIfGiven(span trace.Span, key attribute.Key, value string) {
	if value != "" {
		span.SetAttributes(key.String(value))
	}
}

// The attributes that both kinds of span have.
const (
	accountKey attribute.Key = "sealpost.account"
	eventIDKey attribute.Key = "sealpost.event.id"
)
