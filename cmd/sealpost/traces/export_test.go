package traces_test

import (
	"context"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestNothingIsExportedWhenOff(t *testing.T) {
	t.Parallel()
	for name, value := range map[string]string{"OTEL_EXPORTER_OTLP_ENDPOINT": "", "OTEL_SDK_DISABLED": "TRUE", "OTEL_TRACES_EXPORTER": "none"} {
		t.Run(name, func(t *testing.T) {
			f := setUp(t, name, value)
			f.acme.Webhook(f.receiver.URL)
			f.acme.Get("/events/"+f.traced.Publish("a", "{}")).Has("trace_id", traceID)
			f.acme.Get("/events/" + f.acme.Publish("a", "{}")).Lacks("trace_id")
			f.acme.Drain()
			f.flush()
			if got := len(f.collector.Requests()); got > 0 {
				t.Errorf("the collector got %d requests", got)
			}
			Lacks(t, f.Log.String(), "exporting traces")
		})
	}
}

func TestTheBinaryReadsTheVariablesAndFlushesAtItsStop(t *testing.T) {
	t.Parallel()
	c := newCollector(t)
	command := ServeCommand(NewStorage(t))
	command.Env = []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + c.URL, "OTEL_EXPORTER_OTLP_PROTOCOL=grpc"}
	untraced := command.Start(t).Listening()
	untraced.API.Account("acme").With("traceparent", sampled).Publish("a", "{}")
	untraced.Stop()
	Contains(t, untraced.Output(), "traces are not exported", "OTEL_EXPORTER_OTLP_PROTOCOL is", "http/protobuf")

	command.Env = []string{
		"OTEL_EXPORTER_OTLP_ENDPOINT=" + c.URL + "/otlp/", "OTEL_EXPORTER_OTLP_HEADERS=Authorization=Basic%20YQ==", "OTEL_BSP_SCHEDULE_DELAY=600000",
		"OTEL_SERVICE_NAME=hooks", `OTEL_RESOURCE_ATTRIBUTES="service.name=loses, deployment.environment.name=eu%2C1,host.name=node-1"`,
	}
	p := command.Start(t).Listening()
	p.API.Account("acme").With("traceparent", sampled).Publish("a", "{}")
	p.Stop()
	c.await(publishKind, 1)[0].want(t, traceID, spanID, "service.name", "hooks", `"service.name`, "", "deployment.environment.name", "eu,1", "host.name", "node-1")
	if got := c.Requests()[0]; got.Path != "/otlp/v1/traces" || got.Header.Get("Authorization") != "Basic YQ==" {
		t.Errorf("the export went to %s with %v", got.Path, got.Header)
	}
}

func TestACollectorThatHangsHoldsUpNothing(t *testing.T) {
	f := setUp(t, "OTEL_BSP_MAX_QUEUE_SIZE", "4")
	f.collector.Answer(Hang(nil))
	f.acme.Webhook(f.receiver.URL)
	for range 30 { // not at once: a stop waits for a connection that was opened and never used
		f.acme.Publish("a", "{}")
	}
	f.acme.Drain()
	start := time.Now()
	Must(t, f.Stop(context.Background()))
	if took := time.Since(start); took > 7*time.Second { // one export may take 10
		t.Errorf("the stop took %s", took)
	}
	for _, warning := range []string{"a span was dropped", "could not export spans"} {
		if got := strings.Count(f.Log.String(), warning); got != 1 {
			t.Errorf("%q was logged %d times", warning, got)
		}
	}
}

func TestACollectorsErrorIsLoggedOnce(t *testing.T) {
	f := setUp(t, "OTEL_EXPORTER_OTLP_HEADERS", "x-key=hush")
	f.collector.Answer(Status(401))
	for i := range 3 {
		f.acme.Publish("a", "{}")
		f.collector.Await(i + 1)
	}
	log := f.Log.String()
	Contains(t, log, "401 Unauthorized")
	Lacks(t, log, "hush")
	if got := strings.Count(log, "could not export spans"); got != 1 {
		t.Errorf("the error was logged %d times", got)
	}
}
