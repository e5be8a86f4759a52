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
	// A clock that has gone back by less than worthRetiming makes nothing wait for long.
	worthRetiming = 10 * time.Second
	// unnoticedFor is how long rows may have been written by a clock that has gone back, before that was noticed.
	unnoticedFor = time.Minute
)

// ClockWatch is what one node remembers between its checks. The zero value is ready to use.
type ClockWatch struct {
	// seen is the latest time since the last check, and behind whether that check has found the clock to be so.
	seen   Time
	behind bool
}

// See notes what the clock shows.
func (w *ClockWatch) See(now time.Time) { w.seen = max(w.seen, TimeOf(now)) }

// CheckClock stores the time, and returns how far the clock is behind the latest time that any node has seen, or 0.
//
// Times that were stored by a clock that was ahead lie in the future. It sets right those that something waits for,
// and calls retimeJobs. While another node's clock stays far ahead, it does so when that begins and when it ends.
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
	if newestEvent > record.Highest { // or it has been dealt with
		seen = max(seen, newestEvent)
	}
	now := s.Now()
	if back = seen.Sub(now); back <= delivery.ClockSlack {
		back = 0
	}
	behind := back >= worthRetiming
	if behind != watch.behind || watch.seen.Sub(now) >= worthRetiming {
		// The jobs come first too, because a large backlog takes a while.
		if err := errors.Join(retimeJobs(ctx), s.retimeAccess(ctx), delivery.Retime(ctx, s.core), retimeJobs(ctx)); err != nil {
			return 0, err
		}
	}
	*watch = ClockWatch{behind: behind}
	return back, s.core.ChangeClock(ctx, func(record *storage.ClockRecord, last Time) {
		record.Last = last
		if back > 0 {
			record.Highest = max(record.Highest, seen)
			record.MaxRewind = max(record.MaxRewind, record.Highest.Sub(now)+unnoticedFor)
		}
	})
}

func (s *Store) retimeAccess(ctx context.Context) error {
	return s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		return inOrder(tx, auth.Retime, portal.Retime, apikeys.Retime)
	})
}
