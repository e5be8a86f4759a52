package webhooks

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Lane is the state of the one job that sends a webhook's retries and held deliveries. Any number of
// waiting deliveries share that job, and a webhook with none has no job.
type Lane struct {
	// LaneJob is the job that owns the lane, or 0, and LaneAt is when it runs.
	LaneJob int64
	LaneAt  storage.Time
	// PaceAt is the earliest time for the next request, under a rate limit or between probes. See SendPolicy.NotBefore.
	PaceAt storage.Time
	// Congested means that the webhook has a backlog because it reached a limit on requests or bytes in
	// flight: its own, its account's or the node's.
	Congested bool
	// StalledAt is when a failure on Sealpost's side, such as a proxy outage, began to block the webhook's
	// requests, or 0. StalledBy is the cause.
	StalledAt storage.Time
	StalledBy ownfailure.Cause
	// ResumeAt is when a lane that has met a pause runs next. It stays set during that run, and is otherwise 0.
	ResumeAt storage.Time
}

// A stalled webhook tries one request at a time, this far apart.
const (
	minStallGap = time.Second
	maxStallGap = 30 * time.Second
)

// Stalled reports whether a failure on Sealpost's side blocks the webhook's requests.
func (l Lane) Stalled() bool { return l.StalledAt != 0 }

// Stall returns the lane after a failure on Sealpost's side has blocked a request.
func Stall(l Lane, cause ownfailure.Cause, now storage.Time) Lane {
	if !l.Stalled() {
		l.StalledAt = now
	}
	l.StalledBy = cause
	nextTry := now.Add(backOff(now.Sub(l.StalledAt), minStallGap, maxStallGap))
	l.PaceAt = max(l.PaceAt, nextTry)
	return l
}

// EndStall returns the lane after a request has been sent, or when nothing is left to send.
func EndStall(l Lane) Lane {
	if l.Stalled() {
		l.StalledAt = 0
		l.StalledBy = ""
		l.PaceAt = 0
	}
	return l
}

// ClearLaneJobs is for a database that was copied without its jobs. It bypasses the writer and the cache,
// so call it before anything else uses the store.
func ClearLaneJobs(ctx context.Context, s *storage.Store) error {
	_, err := s.DB.Write.ExecContext(ctx, "UPDATE webhooks SET lane_job = 0, resume_at = 0")
	return err
}
