package jobs

import "context"

// WakeDue polls for due jobs at once, so that a test that has moved the clock need not wait for the Runner's poll.
func (q *Queue) WakeDue(ctx context.Context) error { return q.river.WakeDue(ctx) }
