// Package traces_test follows traces from a publisher, through a server, to a collector on loopback.
package traces_test

import (
	"encoding/hex"
	"fmt"
	"testing"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// collector is a receiver that reads its requests as OTLP.
type collector struct {
	*Receiver
	t *testing.T
}

func newCollector(t *testing.T) collector { return collector{NewReceiver(t), t} }

// variables export to the collector without delay. pairs are further names and values.
func (c collector) variables(pairs ...string) map[string]string {
	variables := map[string]string{"OTEL_EXPORTER_OTLP_ENDPOINT": c.URL, "OTEL_BSP_SCHEDULE_DELAY": "10"}
	for i := 0; i < len(pairs); i += 2 {
		variables[pairs[i]] = pairs[i+1]
	}
	return variables
}

type span struct {
	*tracepb.Span
	trace, id, parent string
	// attributes include those of the resource.
	attributes map[string]string
}

const (
	publishKind = tracepb.Span_SPAN_KIND_SERVER
	attemptKind = tracepb.Span_SPAN_KIND_CLIENT
)

func (c collector) spans(kind tracepb.Span_SpanKind) (spans []span) {
	for _, request := range c.Requests() {
		var export collectorpb.ExportTraceServiceRequest
		Must(c.t, proto.Unmarshal(request.Body, &export))
		for _, resource := range export.ResourceSpans {
			for _, scope := range resource.ScopeSpans {
				for _, s := range scope.Spans {
					if s.Kind == kind {
						attributes := textsOf(resource.Resource.Attributes, s.Attributes)
						spans = append(spans, span{s, hex.EncodeToString(s.TraceId), hex.EncodeToString(s.SpanId), hex.EncodeToString(s.ParentSpanId), attributes})
					}
				}
			}
		}
	}
	return spans
}

func textsOf(lists ...[]*commonpb.KeyValue) map[string]string {
	texts := map[string]string{}
	for _, list := range lists {
		for _, pair := range list {
			switch value := pair.Value.Value.(type) {
			case *commonpb.AnyValue_IntValue:
				texts[pair.Key] = fmt.Sprint(value.IntValue)
			case *commonpb.AnyValue_BoolValue:
				texts[pair.Key] = fmt.Sprint(value.BoolValue)
			default:
				texts[pair.Key] = pair.Value.GetStringValue()
			}
		}
	}
	return texts
}

// await waits for at least n spans of a kind.
func (c collector) await(kind tracepb.Span_SpanKind, n int) []span {
	c.t.Helper()
	Eventually(c.t, fmt.Sprint(n, " spans of ", kind), func() bool { return len(c.spans(kind)) >= n })
	return c.spans(kind)
}

// want checks the span's place, and pairs of an attribute and its value.
func (s span) want(t *testing.T, trace, parent string, pairs ...string) {
	t.Helper()
	if s.trace != trace || s.parent != parent {
		t.Errorf("%s is in trace %q under %q, want %q under %q", s.Name, s.trace, s.parent, trace, parent)
	}
	for i := 0; i < len(pairs); i += 2 {
		if got := s.attributes[pairs[i]]; got != pairs[i+1] {
			t.Errorf("%s of %s is %q, want %q", pairs[i], s.Name, got, pairs[i+1])
		}
	}
}

func (s span) failed() bool { return s.Status.GetCode() == tracepb.Status_STATUS_CODE_ERROR }
