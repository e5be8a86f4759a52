package outbox_test

import (
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
)

func TestTheColumnTraceparentIsOptional(t *testing.T) {
	onBoth(t, func(t *testing.T, p Platform) {
		const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
		const traceparent = "00-" + traceID + "-00f067aa0ba902b7-01"
		f := setUp(t, p)
		f.db.Do(event("traced", "traceparent", traceparent) + event("invalid", "traceparent", "nonsense") +
			InsertRow("account", "acme", "report", `{"kind":"domain.created","domains":["example.com"]}`, "traceparent", traceparent))
		f.awaitRows(t, "TRUE", 0)
		f.acme.Get("/events?q="+traceID).Has("data.#.type", `["domain.created","traced"]`)

		f.db.Do("ALTER TABLE sealpost_outbox DROP COLUMN traceparent")
		f.db.Do(event("plain"))
		f.wantTypes(t, "traced invalid domain.created plain")
	})
}
