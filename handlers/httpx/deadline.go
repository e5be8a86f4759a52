package httpx

import (
	"context"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/models"
)

// timeLimit is what a request's context remembers of how its deadline was set.
type timeLimit struct {
	// client ends when the client leaves.
	client context.Context
	length time.Duration
}

type timeLimitKey struct{}

// WithDeadline returns a context for a request's work, which ends after the given time or when the client leaves.
func WithDeadline(client context.Context, length time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithValue(models.Interruptible(client), timeLimitKey{}, timeLimit{client, length}), length)
}

// RenewDeadline gives the next part of a streamed answer as much time as the request had at first. It
// still ends when the client leaves. ctx must come from WithDeadline, and values added since are not kept.
func RenewDeadline(ctx context.Context) (context.Context, context.CancelFunc) {
	limit := ctx.Value(timeLimitKey{}).(timeLimit)
	return WithDeadline(limit.client, limit.length)
}

// ErrDeadline returns the answer to a request that has run out of time.
func ErrDeadline(r *http.Request) *models.Error {
	message := "this took too long and was given up; try again shortly, or with a shorter period or fewer filters"
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		message = "this took too long, and the server may have stored it; try again shortly, with the same Idempotency-Key if it had one"
	}
	return &models.Error{Kind: models.Unavailable, Message: message, RetryAfter: 5 * time.Second}
}

// pastDeadline goes by the clock, so it also holds for a context that has only copied the deadline.
func pastDeadline(r *http.Request) bool {
	deadline, set := r.Context().Deadline()
	return set && !time.Now().Before(deadline)
}
