package systemtest

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// InFlightAccount is the account of StartWorkInFlight.
const InFlightAccount = "in-flight"

// WorkInFlight is three receivers that each leave one request unanswered, and accept any later one.
type WorkInFlight struct {
	// FirstAttempt's request is from a batch job. Retry's is leased. Ordered has a second event waiting behind its request.
	FirstAttempt, Retry, Ordered *Receiver
}

// StartWorkInFlight starts those requests, which last 30 seconds. They are all on this node if it is the only one so far.
func StartWorkInFlight(t testing.TB, node *Process) WorkInFlight {
	t.Helper()
	hangingAt := func(request int32) *Receiver {
		var count atomic.Int32
		return NewReceiver(t).Answer(func(ctx context.Context, w http.ResponseWriter, _ Request) {
			switch n := count.Add(1); {
			case n < request:
				w.WriteHeader(http.StatusInternalServerError)
			case n == request:
				select {
				case <-ctx.Done():
				case <-t.Context().Done():
				}
			}
		})
	}
	work := WorkInFlight{FirstAttempt: hangingAt(1), Retry: hangingAt(2), Ordered: hangingAt(1)}
	api := node.API.Account(InFlightAccount)
	const patient = `"timeout_seconds":30`
	api.Webhook(work.FirstAttempt.URL, patient, `"event_types":["first"]`)
	api.Webhook(work.Retry.URL, patient, `"event_types":["retry"]`, `"retry_schedule":[0]`)
	api.Webhook(work.Ordered.URL, patient, `"event_types":["ordered"]`, `"ordered":true`)
	api.Publish("first", "{}")
	retry := api.Delivery(api.Publish("retry", "{}"))
	api.Publish("ordered", `{"n":1}`)
	api.Publish("ordered", `{"n":2}`)
	work.FirstAttempt.Await(1)
	work.Retry.Await(2)
	work.Ordered.Await(1)
	api.Await(retry, "next_attempt_at", "") // which means that it is leased
	return work
}

// AwaitResent waits until each unanswered request has come again, and the ordered webhook has gone on.
func (w WorkInFlight) AwaitResent() {
	w.FirstAttempt.Await(2)
	w.Retry.Await(3)
	w.Ordered.Await(3)
}
