package delivery

import (
	"context"
	"math"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

const (
	// The second condition on state names the partial index.
	pendingOfWebhook = "webhook_id = ? AND state = 'pending' AND state <> 'succeeded' AND NOT test"
	// sweepSize is the most deliveries that one write skips or queues again.
	sweepSize = 500
	// leaseLife outlasts the longest request and its record.
	leaseLife = time.Minute
)

// wakeLane makes sure that the lane's job runs no later than at.
func wakeLane(tx *storage.Tx, w *webhooks.Webhook, at storage.Time) error {
	at = max(at, w.PaceAt, tx.Now)
	if w.LaneJob != 0 {
		if w.LaneAt <= at {
			return nil
		}
		// A job that is running will see this transaction's work when it releases the lane.
		tx.Wrote = true
		if running, err := tx.Store.Config.Queue.Withdraw(tx.Ctx, tx.Inner.Tx, w.LaneJob); err != nil || running {
			return err
		}
	}
	job, err := tx.EnqueueAt(LaneTask{WebhookID: w.ID}, at)
	if err != nil {
		return err
	}
	w.LaneJob, w.LaneAt = job, at
	return webhooks.SaveState(tx, w)
}

// ReviewWaiting makes what is queued follow a change to the webhook. If it is no longer active,
// the first deliveries are skipped here and the lane skips the rest.
func ReviewWaiting(tx *storage.Tx, w *webhooks.Webhook) error {
	more := false
	if !w.Active() {
		var err error
		if more, err = skipWaiting(tx, *w); err != nil {
			return err
		}
	}
	if !more && w.LaneJob == 0 {
		return nil
	}
	return wakeLane(tx, w, tx.Now)
}

func skipWaiting(tx *storage.Tx, w webhooks.Webhook) (more bool, err error) {
	waiting, err := storage.Collect(tx.Conn, storage.Single[int64], "SELECT id FROM deliveries WHERE "+pendingOfWebhook+" ORDER BY id LIMIT ?", w.ID, sweepSize)
	if err != nil || len(waiting) == 0 {
		return false, err
	}
	return len(waiting) == sweepSize, skip(tx, webhooks.SkipReason(w), waiting...)
}

func skip(tx *storage.Tx, reason string, deliveries ...int64) error {
	return tx.ExecList("UPDATE deliveries SET state = 'skipped', route = 0, due_at = 0, reason = ?, updated_at = ? WHERE id IN (?) AND state || '' = 'pending'",
		reason, tx.Now, bun.List(deliveries))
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
	return s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		for webhook, deliveries := range byWebhook {
			if err := divert(tx, webhook, deliveries); err != nil {
				return err
			}
		}
		return nil
	})
}

func divert(tx *storage.Tx, webhook int64, deliveries []int64) error {
	w, found, err := webhooks.ByID(tx.Conn, webhook)
	if err != nil || !found {
		return err
	}
	if !w.Active() {
		return skip(tx, webhooks.SkipReason(w), deliveries...)
	}
	among, list := tx.Store.DB.Among(deliveries)
	if err := tx.Exec("UPDATE deliveries SET route = 1 WHERE id"+among+" AND state || '' = 'pending' AND route = 0", list); err != nil {
		return err
	}
	if !w.Held() {
		w.Congested = true
		if err := webhooks.SaveState(tx, &w); err != nil {
			return err
		}
	}
	return wakeLane(tx, &w, tx.Now)
}

// LaneWebhook returns the webhook of a lane, and false if the job no longer owns that lane.
func (s *Store) LaneWebhook(ctx context.Context, webhook, job int64) (webhooks.Webhook, bool, error) {
	w, found, err := webhooks.ByID(s.core.Reader(ctx), webhook)
	return w, found && w.LaneJob == job, err
}

// DueInLane returns up to limit deliveries that the lane may send now, in the order to send them.
// Those in flight are among them.
func (s *Store) DueInLane(ctx context.Context, w webhooks.Webhook, limit int) ([]int64, error) {
	c, now := s.core.Reader(ctx), int64(s.core.Now())
	switch {
	case w.Ordered:
		head, found, err := findHead(c, w.ID)
		if !found || head.Route == routeBatch || int64(head.DueAt) > now {
			return nil, err
		}
		return []int64{head.ID}, nil
	case w.CircuitOpen():
		end := "ASC"
		if webhooks.ProbesNewest(w) {
			end = "DESC"
		}
		return storage.Collect(c, storage.Single[int64], "SELECT id FROM deliveries WHERE "+pendingOfWebhook+" AND route + 0 > 0 AND due_at + 0 <= ? ORDER BY id "+end+" LIMIT 1", w.ID, now)
	case w.Stalled():
		limit = 1
	}
	return storage.Collect(c, storage.Single[int64], "SELECT id FROM deliveries WHERE webhook_id = ? AND route > 0 AND due_at <= ? ORDER BY due_at, id LIMIT ?", w.ID, now, limit)
}

// findHead returns the webhook's oldest pending delivery. It finds none while a recovery may still
// queue an older one; each step of the recovery wakes the lane.
func findHead(c storage.Conn, webhook int64) (Delivery, bool, error) {
	found, err := storage.Collect(c, func(d *Delivery) []any { return []any{&d.ID, &d.Nonce, &d.Route, &d.DueAt} },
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
	Webhook webhooks.Webhook
	Job     int64
	// InFlight are the deliveries that the job goes on to record.
	InFlight []Delivery
	PaceAt   storage.Time
}

// ReleaseLane hands the lane to a new job, timed for the next delivery that is due, or closes it
// if this transaction finds it empty.
func (s *Store) ReleaseLane(ctx context.Context, r Release) error {
	return s.core.Write(ctx, r.Webhook.AccountID, func(tx *storage.Tx) error {
		w, found, err := webhooks.ByID(tx.Conn, r.Webhook.ID)
		if err != nil || !found || w.LaneJob != r.Job {
			return err
		}
		for _, d := range r.InFlight {
			err := tx.Exec("UPDATE deliveries SET route = 2, due_at = ? WHERE id = ? AND route + 0 > 0 AND attempts = ?", tx.Now.Add(leaseLife), d.ID, d.Attempts)
			if err != nil {
				return err
			}
		}
		next, err := nextInLane(tx, w)
		if err != nil {
			return err
		}
		w.LaneJob, w.LaneAt = 0, 0
		w.PaceAt = max(w.PaceAt, r.PaceAt)
		w.Congested = w.Congested && next != 0 && next <= tx.Now
		if next == 0 {
			w.Lane = webhooks.EndStall(w.Lane)
			return webhooks.SaveState(tx, &w)
		}
		return wakeLane(tx, &w, next)
	})
}

// nextInLane returns when the lane next has work, or 0 for never.
func nextInLane(tx *storage.Tx, w webhooks.Webhook) (next storage.Time, err error) {
	if !w.Active() {
		more, err := skipWaiting(tx, w)
		if more {
			next = tx.Now
		}
		return next, err
	}
	if !w.Ordered {
		err = tx.Row("SELECT coalesce(min(due_at), 0) FROM deliveries WHERE webhook_id = ? AND route > 0", w.ID).Scan(&next)
		return next, err
	}
	head, found, err := findHead(tx.Conn, w.ID)
	if found && head.Route == routeBatch { // queued before the webhook became ordered; its batch job wakes the lane
		return tx.Now.Add(leaseLife), nil
	}
	return head.DueAt, err
}

// LaneTask drains one webhook's retries and held deliveries.
type LaneTask struct {
	WebhookID int64 `json:"webhook_id"`
}

// Kind implements storage.Task.
func (LaneTask) Kind() string { return "lane" }
