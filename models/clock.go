package models

import (
	"context"
	"errors"
	"time"

	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// A smaller step back than minStepBack is ignored, since it delays nothing for long.
	minStepBack = 10 * time.Second
	// detectionDelay is how long a step back may go unnoticed, while rows are written.
	detectionDelay = time.Minute
)

// ClockWatch is what one node remembers between its checks. The zero value is ready to use.
type ClockWatch struct {
	// seen is the latest time since the last check. behind means that the last check found a step back.
	seen   Time
	behind bool
}

// See records the clock's current time.
func (w *ClockWatch) See(now time.Time) { w.seen = max(w.seen, TimeOf(now)) }

// CheckClock stores the time, and returns how far the clock is behind the latest time that any node has seen, or 0.
//
// After a clock has gone back, stored times lie in the future. CheckClock corrects those that something waits for, and calls
// retimeJobs. If another node's clock stays far ahead, it does so once when that begins and once when it ends.
func (s *Store) CheckClock(ctx context.Context, watch *ClockWatch, retimeJobs func(context.Context) error) (back time.Duration, err error) {
	c := s.core.Reader(ctx)
	record, err := c.Clock()
	if err != nil {
		return 0, err
	}
	var newestEvent Time
	if err := c.Row("SELECT coalesce((SELECT created_at FROM events ORDER BY id DESC LIMIT 1), 0)").Scan(&newestEvent); err != nil {
		return 0, err
	}
	seen := max(watch.seen, record.Last)
	if newestEvent > record.Highest { // otherwise an earlier check has handled it
		seen = max(seen, newestEvent)
	}
	now := s.Now()
	if back = seen.Sub(now); back <= delivery.ClockSlack {
		back = 0
	}
	behind := back >= minStepBack
	if behind != watch.behind || watch.seen.Sub(now) >= minStepBack {
		// Jobs are retimed before and after, because a large backlog takes a while.
		if err := errors.Join(retimeJobs(ctx), s.retimeAccess(ctx), delivery.Retime(ctx, s.core), retimeJobs(ctx)); err != nil {
			return 0, err
		}
	}
	*watch = ClockWatch{behind: behind}
	return back, s.core.ChangeClock(ctx, func(record *storage.ClockRecord, last Time) {
		record.Last = last
		if back > 0 {
			record.Highest = max(record.Highest, seen)
			record.MaxRewind = max(record.MaxRewind, record.Highest.Sub(now)+detectionDelay)
		}
	})
}

func (s *Store) retimeAccess(ctx context.Context) error {
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		return inOrder(tx, auth.Retime, portal.Retime, apikeys.Retime)
	})
}
