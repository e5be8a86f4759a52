package models

import (
	"context"
	"time"
)

// QueueHealth is the state of all waiting work.
type QueueHealth struct {
	Pending int64
	// Due counts the pending deliveries whose time has come, and OldestDue is the longest wait among them.
	Due       int64
	OldestDue time.Duration

	Lanes, OpenCircuits, Disabled int64
	Jobs                          []JobCount
}

// QueueHealth measures the backlog. Its cost grows with the pending deliveries, not with the history.
func (s *Store) QueueHealth(ctx context.Context, caller Caller) (h QueueHealth, err error) {
	if err := caller.Need(Administer); err != nil {
		return h, err
	}
	now := s.Now()
	var oldest Time
	err = s.db.Read.NewRaw(`SELECT count(*), count(CASE WHEN d.due_at <= ?0 THEN 1 END), coalesce(min(d.due_at), ?0)
		FROM accounts a CROSS JOIN deliveries d WHERE d.account_id = a.id AND d.state = 'pending' AND d.state <> 'succeeded'`, now).
		Scan(ctx, &h.Pending, &h.Due, &oldest)
	if err != nil {
		return h, err
	}
	h.OldestDue = max(now.Sub(oldest), 0)
	err = s.db.Read.NewRaw(`SELECT count(CASE WHEN lane_job <> 0 THEN 1 END), count(CASE WHEN circuit_at <> 0 THEN 1 END),
		count(CASE WHEN NOT enabled THEN 1 END) FROM webhooks WHERE deleted_at = 0`).Scan(ctx, &h.Lanes, &h.OpenCircuits, &h.Disabled)
	if err == nil {
		h.Jobs, err = s.config.Queue.Counts(ctx)
	}
	return h, err
}
