package httpx

import (
	"context"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/models"
)

// timeLimit is kept in a request's context for RenewDeadline.
type timeLimit struct {
	// client is cancelled when the client disconnects.
	client context.Context
	length time.Duration
}

type timeLimitKey struct{}

// WithDeadline returns a request context that ends after the given time, or when the client disconnects.
func WithDeadline(client context.Context, length time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithValue(models.Interruptible(client), timeLimitKey{}, timeLimit{client, length}), length)
}

// RenewDeadline returns a context with a fresh deadline of the original length, for the next part of a streamed response.
// It still ends when the client disconnects. ctx must come from WithDeadline; values added since are lost.
func RenewDeadline(ctx context.Context) (context.Context, context.CancelFunc) {
	limit := ctx.Value(timeLimitKey{}).(timeLimit)
	return WithDeadline(limit.client, limit.length)
}

// ErrDeadline returns the error for a request that has timed out.
func ErrDeadline(r *http.Request) *models.Error {
	message := "this took too long and was given up; try again shortly, or with a shorter period or fewer filters"
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		message = "this took too long, and the server may have stored it; try again shortly, with the same Idempotency-Key if it had one"
	}
	return &models.Error{Kind: models.Unavailable, Message: message, RetryAfter: 5 * time.Second}
}

// pastDeadline compares times instead of using ctx.Err, so that it also works for a context that has only copied the
// deadline.
func pastDeadline(r *http.Request) bool {
	deadline, set := r.Context().Deadline()
	return set && !time.Now().Before(deadline)
}
