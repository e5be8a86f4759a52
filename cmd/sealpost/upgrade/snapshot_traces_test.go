package upgrade_test

import (
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const releasedTraceID = "4bf92f3577b34da6a3ce929d0e0e4736"

// recordTracedEvent returns "" for a program that keeps no traces.
func recordTracedEvent(p *Process) string {
	api := p.API.Account("traced")
	event := api.With("traceparent", "00-"+releasedTraceID+"-00f067aa0ba902b7-01").Publish("a", "{}")
	if api.Get("/events/"+event).Text("trace_id") == "" {
		return ""
	}
	return event
}

func checkTracedEvent(p *Process, event string) {
	p.API.In("traced").Get("/events?q="+releasedTraceID).Has("data.0.id", event, "data.0.trace_id", releasedTraceID)
}
