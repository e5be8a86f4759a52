package traces_test

import (
	"net/url"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestTheTraceIDIsShownAndLoggedWithoutExporting(t *testing.T) {
	t.Parallel()
	s := Start(t)
	acme, user := s.API.Account("acme"), s.User("admin@example.com", models.RoleAdmin)
	acme.Webhook(NewReceiver(t).URL)

	plain := acme.With("traceparent", "nonsense").Publish("a", "{}")
	acme.Get("/events/" + plain).Lacks("trace_id")
	user.Open("/events/" + plain).Lacks("Trace id")
	Eventually(t, "the attempt's line", func() bool { return strings.Contains(s.Log.String(), "event="+plain) })
	Lacks(t, s.Log.String(), "trace_id=", " uid=", `""=`)

	event := acme.With("traceparent", unsampled).Post("/events", `{"type":"a","uid":"order-7","data":{}}`).Want(202).Text("id")
	acme.Get("/events/"+event).Has("trace_id", traceID)
	user.Open("/events/"+event).Want(200, "Trace id", traceID)
	user.Open(acme.Delivery(event)).Want(200, "Trace id", traceID)
	Eventually(t, "the attempt's line", func() bool { return strings.Contains(s.Log.String(), "uid=order-7 trace_id="+traceID) })
}

func TestSearchFindsATrace(t *testing.T) {
	t.Parallel()
	s := Start(t)
	acme, other, user := s.API.Account("acme"), s.API.Account("other"), s.User("admin@example.com", models.RoleAdmin)
	acme.Webhook(NewReceiver(t).URL)
	event := acme.With("traceparent", sampled).Publish("a", "{}")
	acme.Publish("a", "{}")
	search := func() {
		t.Helper()
		for _, typed := range []string{traceID, strings.ToUpper(traceID), sampled, strings.ToUpper(sampled), "traceparent: " + unsampled} {
			q := "?q=" + url.QueryEscape(typed)
			acme.Get("/events"+q).Has("data.#", "1", "data.0.id", event)
			acme.Get("/deliveries"+q).Has("data.#", "1", "data.0.event_id", event)
			other.Get("/events"+q).Has("data.#", "0")
			user.Open("/search"+q).Want(200, event)
		}
	}
	search()

	for range 3 { // enough for a segment of the index
		other.Publish("pad", `{"pad":"`+strings.Repeat("x", 1_040_000)+`"}`)
	}
	Eventually(t, "the index", func() bool {
		_, err := s.Store.IndexStep(t.Context())
		Must(t, err)
		return s.Count("SELECT count(*) FROM search_index") > 0
	})
	search()

	acme.Do("DELETE", "/events/"+event+"/data", "").Want(204)
	acme.Get("/events/"+event).Has("erased", "true", "trace_id", traceID)
	search()
}

func TestARepeatKeepsTheFirstTrace(t *testing.T) {
	f := setUp(t)
	const laterTrace = "0af7651916cd43dd8448eb211c80319c"
	later := f.acme.With("traceparent", "00-"+laterTrace+"-"+spanID+"-01")
	for path, body := range map[string]string{"/events": `{"type":"a","data":{}}`, "/reports": `{"kind":"domain.created","domains":["example.com"]}`} {
		first := f.traced.With("Idempotency-Key", path).Post(path, body).Want(202)
		later.With("Idempotency-Key", path).Post(path, body).Want(202, first.Body)
	}
	f.acme.Get("/events").Has("data.#", "2", "data.0.trace_id", traceID, "data.1.trace_id", traceID)
	for _, s := range f.collector.await(publishKind, 4) {
		if s.trace == laterTrace && strings.HasSuffix(s.Name, "/events") {
			s.want(t, laterTrace, spanID, "sealpost.replayed", "true")
		}
	}
}
