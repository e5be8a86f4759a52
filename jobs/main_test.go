package jobs_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// setUp starts a server with one account and a receiver.
func setUp(t *testing.T, options ...func(*server.Config)) (*Server, API, *Receiver) {
	t.Helper()
	t.Parallel()
	s := Start(t, options...)
	return s, s.API.Account("acme"), NewReceiver(t)
}

// failFirst answers the first n requests with 500.
func failFirst(n int32) Answer {
	var seen atomic.Int32
	return func(_ context.Context, w http.ResponseWriter, _ Request) {
		if seen.Add(1) <= n {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}
}

// retryDelay returns the time from the end of a delivery's last attempt to its next.
func retryDelay(delivery Response) time.Duration {
	last := delivery.JSON("attempts.@reverse.0")
	ended := last.Get("started_at").Time().Add(time.Duration(last.Get("duration_ms").Int()) * time.Millisecond)
	return delivery.JSON("next_attempt_at").Time().Sub(ended).Truncate(10 * time.Millisecond)
}

// skipToRetry moves the clock to the delivery's next attempt, and polls for its job at once.
func skipToRetry(t *testing.T, s *Server, delivery Response) {
	t.Helper()
	const rounding = time.Millisecond // the API shows the time truncated
	s.Clock.Advance(max(delivery.JSON("next_attempt_at").Time().Sub(s.Clock.Now()), 0) + rounding)
	Must(t, s.Queue.WakeDue(t.Context()))
}

// seeds returns how many generated cases to run: one under -short.
func seeds(all int) int {
	if testing.Short() {
		return 1
	}
	return all
}
