package tracing

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// queue is the SDK's batch processor, with its losses in Sealpost's log. By itself that processor drops spans silently when
// it is full, and passes errors to a global handler.
type queue struct {
	sdktrace.SpanProcessor
	waiting atomic.Int64
	limit   int64
	log     *slog.Logger
}

func newQueue(exporter sdktrace.SpanExporter, config *Config, log *slog.Logger) *queue {
	q := &queue{limit: int64(config.queueSize), log: log}
	q.SpanProcessor = sdktrace.NewBatchSpanProcessor(queueExporter{exporter, q},
		sdktrace.WithBatchTimeout(config.batchDelay),
		sdktrace.WithMaxExportBatchSize(config.batchSize),
		sdktrace.WithMaxQueueSize(config.queueSize),
	)
	return q
}

// OnEnd never blocks. It gets only sampled spans, because none of the samplers records a span without sampling it.
func (q *queue) OnEnd(span sdktrace.ReadOnlySpan) {
	if q.waiting.Add(1) > q.limit {
		q.waiting.Add(-1)
		q.log.Warn("a span was dropped, because the collector is not keeping up; sample fewer, or raise OTEL_BSP_MAX_QUEUE_SIZE")
		return
	}
	q.SpanProcessor.OnEnd(span)
}

type queueExporter struct {
	sdktrace.SpanExporter
	queue *queue
}

func (e queueExporter) ExportSpans(ctx context.Context, spans []sdktrace.ReadOnlySpan) error {
	const maxError = 500 // it may quote the collector's whole response
	e.queue.waiting.Add(-int64(len(spans)))
	if err := e.SpanExporter.ExportSpans(ctx, spans); err != nil {
		e.queue.log.Warn("could not export spans; check the collector and OTEL_EXPORTER_OTLP_ENDPOINT", "spans", len(spans), "error", fmt.Sprintf("%.*s", maxError, err))
	}
	return nil
}
