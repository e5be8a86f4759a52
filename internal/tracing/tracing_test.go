package tracing

import (
	"net/http"
	"strings"
	"testing"
)

const (
	endpoint       = "OTEL_EXPORTER_OTLP_ENDPOINT"
	tracesEndpoint = "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"
)

// configWith reads a valid endpoint and one more variable.
func configWith(name, value string) (*Config, error) {
	env := map[string]string{endpoint: "http://collector.invalid:4318"}
	env[name] = value
	return ConfigFromEnv(func(name string) string { return env[name] })
}

func TestEndpoints(t *testing.T) {
	t.Parallel()
	for _, c := range [][3]string{
		{endpoint, "\"https://a.invalid\"\n", "https://a.invalid/v1/traces"},
		{endpoint, "HTTP://a.invalid:1/otlp/", "http://a.invalid:1/otlp/v1/traces"},
		{tracesEndpoint, "https://a.invalid/spans", "https://a.invalid/spans"},
		{tracesEndpoint, "", "http://collector.invalid:4318/v1/traces"},
	} {
		config, err := configWith(c[0], c[1])
		if err != nil {
			t.Fatal(err)
		}
		if got := config.endpoint.String(); got != c[2] {
			t.Errorf("%s=%s exports to %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestAMistakeNamesItsVariableAndNoSecret(t *testing.T) {
	t.Parallel()
	for name, values := range map[string][]string{
		endpoint:                             {"collector:4318", "grpc://collector", "http://", "http://a:99999", "http://a b", "https://me:hush@a", "https://a?key=hush"},
		tracesEndpoint:                       {"/v1/traces"},
		"OTEL_EXPORTER_OTLP_PROTOCOL":        {"grpc"},
		"OTEL_EXPORTER_OTLP_TRACES_PROTOCOL": {"grpc"},
		"OTEL_EXPORTER_OTLP_HEADERS":         {"Authorization: hush", "Authorization: Basic hush==", "a=hush%", "a=hush%0A"},
		"OTEL_TRACES_EXPORTER":               {"zipkin"},
		"OTEL_TRACES_SAMPLER":                {"jaeger_remote"},
		"OTEL_RESOURCE_ATTRIBUTES":           {"production"},
		"OTEL_BSP_MAX_QUEUE_SIZE":            {"-1", "many"},
	} {
		for _, value := range values {
			if _, err := configWith(name, value); err == nil || !strings.Contains(err.Error(), name) || strings.Contains(err.Error(), "hush") {
				t.Errorf("%s=%s: %v", name, value, err)
			}
		}
	}
}

// It cannot be parallel, because AllocsPerRun counts those of the whole process.
func TestOffAllocatesNothing(t *testing.T) {
	var off *Tracer
	request := &http.Request{Header: http.Header{"Accept": {"*/*"}}}
	allocations := testing.AllocsPerRun(10, func() {
		span := off.StartPublish(request)
		span.Describe(Published{Account: "acme"})
		span.End(http.StatusAccepted)
		off.RecordAttempt(Attempt{Parent: span.Traceparent})
	})
	if allocations != 0 {
		t.Errorf("got %v allocations", allocations)
	}
}
