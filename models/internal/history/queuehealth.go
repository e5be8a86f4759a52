package history

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/outbox"
	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/nodes"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// QueueHealth is the state of all waiting work.
type QueueHealth struct {
	Pending int64
	// Due counts the pending deliveries whose time has come, and OldestDue is the longest wait among them.
	Due       int64
	OldestDue time.Duration
	// Paused counts the pending deliveries that wait for a pause to end. They are not Due.
	Paused int64
	// AllPaused means that the whole installation is paused.
	AllPaused bool

	Lanes, OpenCircuits, Disabled int64
	// DisabledAutomatically leaves out the webhooks that were turned off by hand, as Failing does.
	DisabledAutomatically int64
	Jobs                  []storage.JobCount
	Nodes                 []nodes.Node

	// Stalls counts the webhooks that are stalled by Sealpost's own failures, on any node.
	Stalls []Stall
	// Trouble lists Sealpost's own failures on this node within RecentTrouble.
	Trouble []ownfailure.Report
	// Outbox is nil unless the server reads one.
	Outbox *outbox.Status
}

// RecentTrouble is how long the Queue page shows one of Sealpost's own failures.
const RecentTrouble = time.Hour

// Stall counts the webhooks that wait because of one cause.
type Stall struct {
	Cause    ownfailure.Cause
	Webhooks int64
	Since    storage.Time
}

// Stalled returns the total number of stalled webhooks.
func (h QueueHealth) Stalled() (webhooks int64) {
	for _, stall := range h.Stalls {
		webhooks += stall.Webhooks
	}
	return webhooks
}

// liveWebhook excludes deleted webhooks, and those of a deleted account that has not been purged yet.
const liveWebhook = "deleted_at = 0 AND account_id IN (SELECT id FROM accounts)"

// QueueHealth measures the backlog. Its cost grows with the pending deliveries, not with the history.
func (s *Store) QueueHealth(ctx context.Context, caller access.Caller) (h QueueHealth, err error) {
	if err := caller.Need(access.Monitor); err != nil {
		return h, err
	}
	if err := s.countWaiting(ctx, &h); err != nil {
		return h, err
	}
	err = s.core.DB.Read.NewRaw(`SELECT count(CASE WHEN lane_job <> 0 THEN 1 END), count(CASE WHEN circuit_at <> 0 THEN 1 END),
		count(CASE WHEN NOT enabled THEN 1 END), count(CASE WHEN `+webhooks.IsDisabledAutomatically+` THEN 1 END) FROM webhooks WHERE `+liveWebhook).
		Scan(ctx, &h.Lanes, &h.OpenCircuits, &h.Disabled, &h.DisabledAutomatically)
	if err != nil {
		return h, err
	}
	err = s.core.DB.Read.NewRaw(`SELECT stalled_by AS cause, count(*) AS webhooks, min(stalled_at) AS since FROM webhooks
		WHERE stalled_at <> 0 AND enabled AND `+liveWebhook+` GROUP BY stalled_by ORDER BY stalled_by`).Scan(ctx, &h.Stalls)
	if err != nil {
		return h, err
	}
	h.Trouble = s.core.OwnFailures().Within(RecentTrouble)
	if table := s.core.Config.Outbox; table != nil {
		h.Outbox = new(table.Status(ctx))
	}
	if h.Nodes, err = nodes.List(s.core.Reader(ctx)); err != nil {
		return h, err
	}
	h.Jobs, err = s.core.Config.Queue.Counts(ctx)
	return h, err
}

// countWaiting fills in the counts of deliveries. A lane that sleeps for a pause has its resume_at in the future.
func (s *Store) countWaiting(ctx context.Context, h *QueueHealth) error {
	const (
		due     = "count(CASE WHEN d.due_at <= ?0 THEN 1 END), coalesce(min(d.due_at), ?0)"
		pending = " AND state = 'pending' AND " + delivery.NotSucceeded
		// all reads only an index, unlike unpaused.
		all      = "SELECT count(*), " + due + " FROM accounts a CROSS JOIN deliveries d WHERE d.account_id = a.id" + pending
		ofLanes  = " FROM webhooks w CROSS JOIN deliveries d WHERE d.webhook_id = w.id" + pending
		paused   = "SELECT count(*), EXISTS (SELECT 1 FROM pauses WHERE account_id = 0 AND ends_at > ?0)" + ofLanes + " AND w.resume_at > ?0"
		unpaused = "SELECT " + due + ofLanes + " AND w.resume_at <= ?0"
	)
	now := s.core.Now()
	var oldest storage.Time
	if err := s.core.DB.Read.NewRaw(all, now).Scan(ctx, &h.Pending, &h.Due, &oldest); err != nil {
		return err
	}
	if err := s.core.DB.Read.NewRaw(paused, now).Scan(ctx, &h.Paused, &h.AllPaused); err != nil {
		return err
	}
	if h.Paused > 0 {
		if err := s.core.DB.Read.NewRaw(unpaused, now).Scan(ctx, &h.Due, &oldest); err != nil {
			return err
		}
	}
	h.OldestDue = max(now.Sub(oldest), 0)
	return nil
}
