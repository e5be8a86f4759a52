package models

import (
	"context"
	"math"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/trouble"
)

// Lane is the state of the one job that sends a webhook's retries and held deliveries. However
// many of them wait, they cost one job; a webhook with none has no job at all.
type Lane struct {
	// LaneJob is the job that owns the lane, or 0, and LaneAt is when it runs.
	LaneJob int64
	LaneAt  Time
	// PaceAt is the earliest time for the next request, under a rate limit or between probes.
	PaceAt Time
	// Congested means that the webhook reached its cap on requests in flight and has a backlog.
	Congested bool
	// StalledAt is since when Sealpost's own trouble has kept the webhook's requests from going out,
	// or 0, and StalledBy is that trouble.
	StalledAt Time
	StalledBy trouble.Cause
}

// Held reports whether even first attempts must go through the lane.
func (w Webhook) Held() bool { return w.Hold() != "" }

// OneAtATime reports whether the lane may have only one request in flight.
func (w Webhook) OneAtATime() bool { return w.Ordered || w.CircuitOpen() || w.Stalled() }

const (
	// The second condition on state names the partial index.
	pendingOfWebhook = "webhook_id = ? AND state = 'pending' AND state <> 'succeeded' AND NOT test"
	// sweepSize is the most deliveries that one write skips or queues again.
	sweepSize = 500
	// leaseLife outlasts the longest request and its record.
	leaseLife = time.Minute
)

// wakeLane makes sure that the lane's job runs no later than at.
func (tx *txn) wakeLane(w *Webhook, at Time) error {
	at = max(at, w.PaceAt, tx.now)
	if w.LaneJob != 0 {
		if w.LaneAt <= at {
			return nil
		}
		// A job that is running will see this transaction's work when it releases the lane.
		tx.wrote = true
		if running, err := tx.store.config.Queue.Withdraw(tx.ctx, tx.inner.Tx, w.LaneJob); err != nil || running {
			return err
		}
	}
	job, err := tx.enqueue(LaneTask{WebhookID: w.ID}, at)
	if err != nil {
		return err
	}
	w.LaneJob, w.LaneAt = job, at
	return tx.saveState(w)
}

// reviewWaiting makes what is queued follow a change to the webhook. If it is no longer active,
// the first deliveries are skipped here and the lane skips the rest.
func (tx *txn) reviewWaiting(w *Webhook) error {
	more := false
	if !w.Active() {
		var err error
		if more, err = tx.skipWaiting(*w); err != nil {
			return err
		}
	}
	if !more && w.LaneJob == 0 {
		return nil
	}
	return tx.wakeLane(w, tx.now)
}

func (tx *txn) skipWaiting(w Webhook) (more bool, err error) {
	waiting, err := collect(tx.conn, single[int64], "SELECT id FROM deliveries WHERE "+pendingOfWebhook+" ORDER BY id LIMIT ?", w.ID, sweepSize)
	if err != nil || len(waiting) == 0 {
		return false, err
	}
	return len(waiting) == sweepSize, tx.skip(w.skipReason(), waiting...)
}

func (tx *txn) skip(reason string, deliveries ...int64) error {
	return tx.execList("UPDATE deliveries SET state = 'skipped', route = 0, due_at = 0, reason = ?, updated_at = ? WHERE id IN (?) AND state || '' = 'pending'",
		reason, tx.now, bun.List(deliveries))
}

// Divert takes deliveries from their batch job and gives them to their webhooks' lanes, or skips
// them if the webhook is no longer active.
func (s *Store) Divert(ctx context.Context, outgoing []Outgoing) error {
	var accounts []int64
	byWebhook := map[int64][]int64{}
	for _, o := range outgoing {
		accounts = append(accounts, o.Delivery.AccountID)
		byWebhook[o.Delivery.WebhookID] = append(byWebhook[o.Delivery.WebhookID], o.Delivery.ID)
	}
	return s.writeMany(ctx, accounts, func(tx *txn) error {
		for webhook, deliveries := range byWebhook {
			if err := tx.divert(webhook, deliveries); err != nil {
				return err
			}
		}
		return nil
	})
}

func (tx *txn) divert(webhook int64, deliveries []int64) error {
	w, found, err := tx.webhookByID(webhook)
	if err != nil || !found {
		return err
	}
	if !w.Active() {
		return tx.skip(w.skipReason(), deliveries...)
	}
	among, list := tx.store.db.Among(deliveries)
	if err := tx.exec("UPDATE deliveries SET route = 1 WHERE id"+among+" AND state || '' = 'pending' AND route = 0", list); err != nil {
		return err
	}
	if !w.Held() {
		w.Congested = true
		if err := tx.saveState(&w); err != nil {
			return err
		}
	}
	return tx.wakeLane(&w, tx.now)
}

// LaneWebhook returns the webhook of a lane, and false if the job no longer owns that lane.
func (s *Store) LaneWebhook(ctx context.Context, webhook, job int64) (Webhook, bool, error) {
	w, found, err := s.reader(ctx).webhookByID(webhook)
	return w, found && w.LaneJob == job, err
}

// DueInLane returns up to limit deliveries that the lane may send now, in the order to send them.
// Those in flight are among them.
func (s *Store) DueInLane(ctx context.Context, w Webhook, limit int) ([]int64, error) {
	c, now := s.reader(ctx), int64(s.Now())
	switch {
	case w.Ordered:
		head, found, err := c.head(w.ID)
		if !found || head.Route == routeBatch || int64(head.DueAt) > now {
			return nil, err
		}
		return []int64{head.ID}, nil
	case w.CircuitOpen():
		// Probing with the oldest lets those deliveries run through their schedules and fail for
		// good, which is what disables a dead webhook. Spread over the backlog, none would. Every
		// other probe is the newest, in case the receiver fails only on what is in the older ones.
		end := []string{"ASC", "DESC"}[w.Streak%2]
		return collect(c, single[int64], "SELECT id FROM deliveries WHERE "+pendingOfWebhook+" AND route + 0 > 0 AND due_at + 0 <= ? ORDER BY id "+end+" LIMIT 1", w.ID, now)
	case w.Stalled():
		limit = 1
	}
	return collect(c, single[int64], "SELECT id FROM deliveries WHERE webhook_id = ? AND route > 0 AND due_at <= ? ORDER BY due_at, id LIMIT ?", w.ID, now, limit)
}

// head returns the webhook's oldest pending delivery. It finds none while a recovery may still
// queue an older one; each step of the recovery wakes the lane.
func (c conn) head(webhook int64) (Delivery, bool, error) {
	found, err := collect(c, func(d *Delivery) []any { return []any{&d.ID, &d.Nonce, &d.Route, &d.DueAt} },
		"SELECT id, nonce, route, due_at FROM deliveries WHERE "+pendingOfWebhook+`
		AND id <= coalesce((SELECT min(after_id) FROM recoveries WHERE webhook_id = ? AND finished_at = 0), ?)
		ORDER BY id LIMIT 1`, webhook, webhook, int64(math.MaxInt64))
	if len(found) == 0 {
		return Delivery{}, false, err
	}
	return found[0], true, nil
}

// Release is how a lane job leaves its lane.
type Release struct {
	Webhook Webhook
	Job     int64
	// InFlight are the deliveries that the job goes on to record.
	InFlight []Delivery
	PaceAt   Time
}

// ReleaseLane hands the lane to a new job, timed for the next delivery that is due, or closes it
// if this transaction finds it empty.
func (s *Store) ReleaseLane(ctx context.Context, r Release) error {
	return s.write(ctx, r.Webhook.AccountID, func(tx *txn) error {
		w, found, err := tx.webhookByID(r.Webhook.ID)
		if err != nil || !found || w.LaneJob != r.Job {
			return err
		}
		for _, d := range r.InFlight {
			err := tx.exec("UPDATE deliveries SET route = 2, due_at = ? WHERE id = ? AND route + 0 > 0 AND attempts = ?", tx.now.Add(leaseLife), d.ID, d.Attempts)
			if err != nil {
				return err
			}
		}
		next, err := tx.nextInLane(w)
		if err != nil {
			return err
		}
		w.LaneJob, w.LaneAt = 0, 0
		w.PaceAt = max(w.PaceAt, r.PaceAt)
		w.Congested = w.Congested && next != 0 && next <= tx.now
		if next == 0 {
			w.endStall()
			return tx.saveState(&w)
		}
		return tx.wakeLane(&w, next)
	})
}

// nextInLane returns when the lane next has work, or 0 for never.
func (tx *txn) nextInLane(w Webhook) (next Time, err error) {
	if !w.Active() {
		more, err := tx.skipWaiting(w)
		if more {
			next = tx.now
		}
		return next, err
	}
	if !w.Ordered {
		err = tx.row("SELECT coalesce(min(due_at), 0) FROM deliveries WHERE webhook_id = ? AND route > 0", w.ID).Scan(&next)
		return next, err
	}
	head, found, err := tx.head(w.ID)
	if found && head.Route == routeBatch { // queued before the webhook became ordered; its batch job wakes the lane
		return tx.now.Add(leaseLife), nil
	}
	return head.DueAt, err
}
