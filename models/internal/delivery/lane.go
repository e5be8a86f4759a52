package delivery

import (
	"context"
	"math"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// This file has a lane's database state; jobs/lane.go has the job that sends from it.
// docs/architecture.md lists the invariants of both.

const (
	// leaseDuration is longer than the slowest request plus the time to record it.
	leaseDuration = time.Minute
	// batchRecheckDelay is when an ordered lane checks again if its oldest delivery belongs to a batch job.
	batchRecheckDelay = time.Minute
)

// LaneTask sends one webhook's retries and held deliveries.
type LaneTask struct {
	WebhookID int64 `json:"webhook_id"`
}

func (LaneTask) Kind() string { return "lane" }

// scheduleLane ensures that the lane has a job that runs by max(at, SendPolicy.NotBefore).
func scheduleLane(tx *storage.Tx, w *webhooks.Webhook, at storage.Time) error {
	at = max(at, w.SendPolicy().NotBefore, tx.Now)
	if w.LaneJob != 0 {
		if w.LaneAt <= at {
			return nil
		}
		running, err := tx.Withdraw(w.LaneJob)
		if err != nil {
			return err
		}
		if running {
			return nil // it will see this transaction's work when it releases the lane
		}
	}
	job, err := tx.EnqueueAt(LaneTask{WebhookID: w.ID}, at)
	if err != nil {
		return err
	}
	w.LaneJob = job
	w.LaneAt = at
	return webhooks.SaveState(tx, w)
}

// LaneWebhook returns the webhook of a lane, and false if the job no longer owns that lane.
func (s *Store) LaneWebhook(ctx context.Context, webhook, job int64) (webhooks.Webhook, bool, error) {
	c := s.core.Reader(ctx)
	const query = "SELECT stamp, " + webhooks.PausedSQL + " FROM webhooks webhook WHERE id = ?"
	fields := func(w *webhooks.Webhook) []any { return []any{&w.Stamp, &w.Paused} }
	rows, err := storage.Collect(c, fields, query, int64(s.core.Now()), webhook)
	if err != nil || len(rows) == 0 {
		return webhooks.Webhook{}, false, err
	}
	w, err := webhooks.AtVersion(c, webhook, rows[0].Stamp, rows[0].Paused)
	return *w, err == nil && w.LaneJob == job, err
}

// DueInLane returns up to limit deliveries that the lane may send now, in sending order. The result
// includes those that are already in flight.
func (s *Store) DueInLane(ctx context.Context, w webhooks.Webhook, limit int) ([]int64, error) {
	c := s.core.Reader(ctx)
	now := s.core.Now()
	switch policy := w.SendPolicy(); {
	case !policy.MaySend:
		return nil, nil
	case policy.Ordered:
		return dueHead(c, w, now)
	case policy.Probe:
		return dueProbe(c, w, now)
	case policy.OneAtATime:
		limit = 1
	}
	const query = "SELECT id FROM deliveries WHERE webhook_id = ? AND " + inLane + " AND due_at <= ? ORDER BY due_at, id LIMIT ?"
	return storage.Column[int64](c, query, w.ID, now, limit)
}

func dueHead(c storage.Conn, w webhooks.Webhook, now storage.Time) ([]int64, error) {
	head, found, err := findHead(c, w.ID)
	if err != nil || !found || head.Route == routeBatch || head.DueAt > now {
		return nil, err
	}
	return []int64{head.ID}, nil
}

func dueProbe(c storage.Conn, w webhooks.Webhook, now storage.Time) ([]int64, error) {
	const due = "SELECT id FROM deliveries WHERE " + pendingOfWebhook + " AND " + inLaneNoIndex + " AND " + dueAtNoIndex + " <= ?"
	if webhooks.ProbesNewest(w) {
		return storage.Column[int64](c, due+" ORDER BY id DESC LIMIT 1", w.ID, now)
	}
	return storage.Column[int64](c, due+" ORDER BY id LIMIT 1", w.ID, now)
}

// findHead returns the webhook's oldest pending delivery. It finds none while an operation may still
// queue an older one; each step of the operation schedules the lane.
func findHead(c storage.Conn, webhook int64) (Delivery, bool, error) {
	// The table recoveries has those that an earlier release has started.
	const query = "SELECT id, nonce, route, due_at FROM deliveries WHERE " + pendingOfWebhook + `
		AND id < coalesce((SELECT min(first_id) FROM operation_steps WHERE webhook_id = ?), ?)
		AND id <= coalesce((SELECT min(after_id) FROM recoveries WHERE webhook_id = ? AND finished_at = 0), ?)
		ORDER BY id LIMIT 1`
	fields := func(d *Delivery) []any { return []any{&d.ID, &d.Nonce, &d.Route, &d.DueAt} }
	const noLimit int64 = math.MaxInt64
	found, err := storage.Collect(c, fields, query, webhook, webhook, noLimit, webhook, noLimit)
	if err != nil || len(found) == 0 {
		return Delivery{}, false, err
	}
	return found[0], true, nil
}

// Release is the state of a lane job when it gives up its lane.
type Release struct {
	Webhook webhooks.Webhook
	Job     int64
	// InFlight are the deliveries whose attempts the job will still record.
	InFlight []Delivery
	PaceAt   storage.Time
}

// ReleaseLane passes the lane to a new job, scheduled for the next due delivery, or closes the lane
// if this transaction finds it empty.
func (s *Store) ReleaseLane(ctx context.Context, r Release) error {
	return s.core.Write(ctx, r.Webhook.AccountID, func(tx *storage.Tx) error {
		w, found, err := webhooks.ByID(tx.Conn, r.Webhook.ID)
		if err != nil || !found || w.LaneJob != r.Job {
			return err
		}
		if err := lease(tx, r.Job, r.InFlight); err != nil {
			return err
		}
		next, err := nextLaneRun(tx, w)
		if err != nil {
			return err
		}
		w.LaneJob = 0
		w.LaneAt = 0
		w.PaceAt = max(w.PaceAt, min(r.PaceAt, tx.Now.Add(time.Second))) // no rate limit waits longer; a later time means that the clock was set back
		if next == 0 || next > tx.Now {
			w.Congested = false
		}
		if next == 0 {
			w.Lane = webhooks.EndStall(w.Lane)
			w.ResumeAt = 0
			return webhooks.SaveState(tx, &w)
		}
		if r.Webhook.Paused || w.ResumeAt != 0 {
			if err := followPauses(tx, &w); err != nil {
				return err
			}
		}
		if w.ResumeAt != 0 { // run then even if no retry is due, to end the hold
			next = tx.Now
		}
		return scheduleLane(tx, &w, next)
	})
}

// lease keeps the lane's next job from sending deliveries that are in flight. It ignores any
// whose attempt has been recorded in the meantime.
func lease(tx *storage.Tx, job int64, inFlight []Delivery) error {
	const query = "UPDATE deliveries SET route = ?, lease_job = ?, due_at = ? WHERE id = ? AND attempts = ? AND " + inLaneNoIndex
	for _, d := range inFlight {
		if err := tx.Exec(query, routeLeased, job, tx.Now.Add(leaseDuration), d.ID, d.Attempts); err != nil {
			return err
		}
	}
	return nil
}

// nextLaneRun returns when the lane next has work, or 0 for never. For an inactive webhook, the
// work is to skip the remaining deliveries, one step per release.
func nextLaneRun(tx *storage.Tx, w webhooks.Webhook) (storage.Time, error) {
	if w.Active() {
		return nextDue(tx.Conn, w)
	}
	more, err := skipWaiting(tx, w)
	if err != nil || !more {
		return 0, err
	}
	return tx.Now, nil
}

func nextDue(c storage.Conn, w webhooks.Webhook) (next storage.Time, err error) {
	policy := w.SendPolicy()
	if !policy.MaySend {
		return 0, nil
	}
	if !policy.Ordered {
		err = c.Row("SELECT coalesce(min(due_at), 0) FROM deliveries WHERE webhook_id = ? AND "+inLane, w.ID).Scan(&next)
		return next, err
	}
	head, found, err := findHead(c, w.ID)
	if found && head.Route == routeBatch { // queued before the webhook became ordered; recording its attempt schedules the lane
		return c.Store.Now().Add(batchRecheckDelay), nil
	}
	return head.DueAt, err
}

// ReconcileLane applies a change of the webhook to its pending deliveries. An active webhook's lane runs
// at once, because its hold may have ended. For an inactive one, the first deliveries are skipped here and
// the lane job skips the rest.
func ReconcileLane(tx *storage.Tx, w *webhooks.Webhook) error {
	if !w.Active() {
		more, err := skipWaiting(tx, *w)
		if err != nil {
			return err
		}
		if !more && w.LaneJob == 0 {
			return nil // nothing is left to skip, and there is no lane to close
		}
	}
	return scheduleLane(tx, w, tx.Now)
}
