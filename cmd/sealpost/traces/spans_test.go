package traces_test

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const (
	traceID   = "4bf92f3577b34da6a3ce929d0e0e4736"
	spanID    = "00f067aa0ba902b7"
	sampled   = "00-" + traceID + "-" + spanID + "-01"
	unsampled = "00-" + traceID + "-" + spanID + "-00"
)

type fixture struct {
	*Server
	collector collector
	receiver  *Receiver
	// acme sends no traceparent, and traced a sampled one.
	acme, traced API
}

// setUp starts a server that exports, with an account. pairs are further variables.
func setUp(t *testing.T, pairs ...string) fixture {
	t.Parallel()
	f := fixture{collector: newCollector(t), receiver: NewReceiver(t)}
	f.Server = StartWithOTel(t, f.collector.variables(pairs...))
	f.acme = f.API.Account("acme")
	f.traced = f.acme.With("traceparent", sampled)
	return f
}

// flush exports every span that has ended.
func (f fixture) flush() { f.Restart(func() {}) }

func TestRetriesAndResendsStayInTheTraceAfterARestart(t *testing.T) {
	f := setUp(t)
	webhook := f.acme.Webhook(f.receiver.Answer(Status(503)).URL, `"retry_schedule":[3600]`)
	event := f.traced.Post("/events", `{"type":"order.paid","uid":"order-7","data":{}}`).Want(202).Text("id")
	delivery := f.acme.Delivery(event)

	publish := f.collector.await(publishKind, 1)[0]
	publish.want(t, traceID, spanID, "service.name", "sealpost", "service.version", "test", "http.request.method", "POST",
		"http.route", "/api/v1/accounts/{account}/events", "http.response.status_code", "202",
		"sealpost.account", "acme", "sealpost.event.id", event, "sealpost.deliveries", "1")
	first := f.collector.await(attemptKind, 1)[0]
	first.want(t, traceID, publish.id, "server.address", "127.0.0.1", "server.port", strings.Split(f.receiver.URL, ":")[2],
		"http.response.status_code", "503", "error.type", "503", "http.request.resend_count", "", "sealpost.attempt.number", "1",
		"sealpost.event.id", event, "sealpost.event.uid", "order-7", "sealpost.event.type", "order.paid",
		"sealpost.webhook.id", webhook.ID, "sealpost.delivery.state", "pending")

	f.receiver.Answer(Status(200))
	f.Restart(func() { f.Clock.Advance(3 * time.Hour) })
	retry := f.collector.await(attemptKind, 2)[1]
	retry.want(t, traceID, publish.id, "http.response.status_code", "200", "error.type", "", "http.request.resend_count", "1",
		"sealpost.attempt.outcome", "success", "sealpost.delivery.state", "succeeded")
	waited, _ := strconv.Atoi(retry.attributes["sealpost.queue.wait_ms"])
	if got := time.Duration(waited) * time.Millisecond; got.Round(time.Hour) != 2*time.Hour {
		t.Errorf("the retry waited %s after it was due, want 2 hours", got)
	}
	if !first.failed() || retry.failed() || publish.failed() {
		t.Errorf("only the first attempt has failed: %v, %v, %v", publish.Status, first.Status, retry.Status)
	}

	f.acme.In("acme").Post(delivery+"/resend", "{}").Want(202)
	f.collector.await(attemptKind, 3)[2].want(t, traceID, publish.id, "sealpost.attempt.resent", "true", "sealpost.attempt.number", "3")
}

func TestAnotherNodeContinuesTheTrace(t *testing.T) {
	t.Parallel()
	first, c, receiver := Start(t), newCollector(t), NewReceiver(t)
	if first.Config.Database == "" {
		t.Skip("several nodes need PostgreSQL")
	}
	acme := first.API.Account("acme")
	acme.Webhook(receiver.URL)
	delivery := acme.Delivery(acme.With("traceparent", sampled).Publish("a", "{}"))
	acme.Drain()
	first.Restart(func() {
		second := StartWithOTel(t, c.variables(), func(c *server.Config) { c.Storage = first.Config.Storage })
		second.API.In("acme").Post(delivery+"/resend", "{}").Want(202)
		c.await(attemptKind, 1)[0].want(t, traceID, spanID) // the first node exported no span to put in between
	})
}

func TestEveryRouteThatPublishesIsTraced(t *testing.T) {
	f := setUp(t)
	f.acme.Webhook(f.receiver.URL)
	api := f.API.With("traceparent", sampled)
	const event = `{"account":"acme","type":"a","data":{}}`
	attempts := 0
	for i, request := range []struct {
		route, body string
		events      int
	}{
		{"/api/v1/accounts/{account}/events", `{"type":"a","data":{}}`, 1},
		{"/api/v1/events/batch", `{"events":[` + event + `,{},` + event + `]}`, 2},
		{"/api/v1/accounts/{account}/reports", `{"kind":"domain.created","domains":["a.example.com","b.example.com"]}`, 2},
		{"/api/v1/app/{app}/msg", `{"eventType":"a","payload":{}}`, 1},
	} {
		api.Post(strings.NewReplacer("{account}", "acme", "{app}", "acme").Replace(request.route), request.body).Want(202)
		publish := f.collector.await(publishKind, i+1)[i]
		publish.want(t, traceID, spanID, "http.route", request.route, "http.response.status_code", "202", "sealpost.events", fmt.Sprint(request.events))
		for _, attempt := range f.collector.await(attemptKind, attempts+request.events)[attempts:] {
			attempt.want(t, traceID, publish.id)
		}
		attempts += request.events
	}
	f.acme.Get("/events?q="+traceID).Has("data.#", "6")
}

func TestOnlyAnAuthenticatedPublishHasASpan(t *testing.T) {
	f := setUp(t)
	for _, path := range []string{"/api/v1/accounts/acme/events", "/api/v1/app/acme/msg"} {
		f.API.With("traceparent", sampled).As("wrong").Post(path, "{}").Want(401)
		f.API.With("traceparent", sampled).Post(path, "{}").Want(422)
	}
	f.traced.Get("/events").Want(200)
	f.flush()
	spans := f.collector.spans(publishKind)
	if len(spans) != 2 {
		t.Fatalf("got %d spans, want 2", len(spans))
	}
	for _, s := range spans {
		s.want(t, traceID, spanID, "http.response.status_code", "422", "error.type", "")
	}
}

func TestSealpostStartsATraceWithoutAValidHeader(t *testing.T) {
	f := setUp(t)
	f.acme.Webhook(f.receiver.URL)
	for i, api := range []API{f.acme, f.acme.With("traceparent", strings.ToUpper(sampled))} {
		own := f.acme.Get("/events/" + api.Publish("a", "{}")).Text("trace_id")
		if len(own) != 32 || own == traceID {
			t.Errorf("the trace id is %q", own)
		}
		publish := f.collector.await(publishKind, i+1)[i]
		publish.want(t, own, "")
		f.collector.await(attemptKind, i+1)[i].want(t, own, publish.id)
	}
}

func TestSampling(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		sampler, header, stored string
		spans                   int
	}{
		"the flag is off":         {"", unsampled, traceID, 0},
		"the sampler overrides":   {"always_on", unsampled, traceID, 2},
		"the sampler declines":    {"traceidratio", sampled, traceID, 0},
		"the flag comes first":    {"parentbased_traceidratio", sampled, traceID, 2},
		"an own trace is dropped": {"parentbased_traceidratio", "", "", 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := setUp(t, "OTEL_TRACES_SAMPLER", c.sampler, "OTEL_TRACES_SAMPLER_ARG", "0")
			f.acme.Webhook(f.receiver.URL)
			f.acme.Get("/events/"+f.acme.With("traceparent", c.header).Publish("a", "{}")).Has("trace_id", c.stored)
			f.acme.Drain()
			f.flush()
			if got := len(f.collector.spans(publishKind)) + len(f.collector.spans(attemptKind)); got != c.spans {
				t.Errorf("got %d spans, want %d", got, c.spans)
			}
		})
	}
}

func TestNoSecretIsExportedAndNoTraceIsDelivered(t *testing.T) {
	f := setUp(t)
	f.receiver.Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		w.Header().Set("Location", "/hush-location")
		http.Error(w, "hush-response", http.StatusFound)
	})
	url := strings.Replace(f.receiver.URL, "//", "//hush-user:hush-password@", 1) + "/hush-path?token=hush-query"
	webhook := f.acme.Webhook(url, `"headers":{"X-Token":"hush-header"}`)
	f.traced.With("tracestate", "vendor=hush").With("baggage", "user=hush").With("Idempotency-Key", "hush-key").Publish("a", `{"card":"hush-data"}`)
	publish, attempt := f.collector.await(publishKind, 1)[0], f.collector.await(attemptKind, 1)[0]
	attempt.want(t, traceID, publish.id, "server.address", "127.0.0.1", "sealpost.attempt.outcome", "redirect")
	for _, export := range f.collector.Requests() {
		Lacks(t, string(export.Body), "hush", webhook.Secret, AdminKey)
	}
	got := f.receiver.Await(1)[0]
	Lacks(t, strings.ToLower(fmt.Sprint(got.Target, got.Header, string(got.Body))), "trace", "baggage", traceID, spanID, publish.id, attempt.id)
}

func TestAnAttemptWithoutAResponse(t *testing.T) {
	f := setUp(t)
	f.acme.Webhook(f.receiver.Answer(func(context.Context, http.ResponseWriter, Request) { panic(http.ErrAbortHandler) }).URL)
	f.traced.Publish("a", "{}")
	f.collector.await(attemptKind, 1)[0].want(t, traceID, f.collector.await(publishKind, 1)[0].id, "http.response.status_code", "", "error.type", "connection")
}
