package models

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/uptrace/bun"
)

// Recovery is the work of sending a webhook's failed and skipped deliveries again.
type Recovery struct {
	ID        int64 `bun:",pk,autoincrement"`
	WebhookID int64
	// The deliveries after AfterID and up to LastID are still to be looked at.
	AfterID int64
	LastID  int64
	Since   Time
	// Total is how many there were at the start, and Queued how many are on their way again.
	Total      int
	Queued     int
	CreatedAt  Time
	FinishedAt Time
}

// missed selects what the recovery has yet to queue, among the deliveries in the given states.
func (c conn) missed(r Recovery, states ...State) *bun.SelectQuery {
	return c.bun.NewSelect().Table("deliveries").Where("webhook_id = ? AND state IN (?) AND state <> 'succeeded'", r.WebhookID, bun.List(states)).
		Where("id > ? AND id <= ? AND created_at >= ? AND NOT test", r.AfterID, r.LastID, r.Since)
}

// RecoverInput says what a recovery takes in.
type RecoverInput struct {
	Since  time.Time `json:"since,omitzero" doc:"Only deliveries created from then on; all by default"`
	Enable bool      `json:"enable,omitempty" doc:"Enable the webhook in the same write, so that an ordered one gets what it missed before anything newer"`
}

// Recover is RecoverWith for a webhook that is enabled.
func (t *Tenant) Recover(ctx context.Context, id string, since time.Time) (Recovery, error) {
	return t.RecoverWith(ctx, id, RecoverInput{Since: since})
}

// RecoverWith queues the webhook's failed and skipped deliveries again, oldest first. Beyond the
// first few hundred it goes on in the background, and an ordered webhook waits for it.
func (t *Tenant) RecoverWith(ctx context.Context, id string, in RecoverInput) (r Recovery, err error) {
	if err := t.Caller.Need(Manage); err != nil {
		return r, err
	}
	w, err := t.Webhook(ctx, id)
	if err != nil {
		return r, err
	}
	// Counting can take a while, so most of it happens before the write.
	c := t.store.reader(ctx)
	first, err := c.firstDeliveryFrom(TimeOf(in.Since).Add(-clockSlack))
	if err != nil {
		return r, err
	}
	plan, err := c.extend(Recovery{WebhookID: w.ID, Since: TimeOf(in.Since), AfterID: first - 1})
	if err != nil {
		return r, err
	}
	err = t.changeWebhook(ctx, id, func(tx *txn, w Webhook) (err error) {
		if in.Enable && !w.Enabled {
			if w, err = t.update(tx, w, WebhookInput{Enabled: new(true)}); err != nil {
				return err
			}
		}
		if !w.Enabled {
			return errDisabled(w)
		}
		if r, err = tx.extend(plan); err != nil { // by what was skipped while the plan was made
			return err
		}
		if err := tx.startRecovery(&r, w); err != nil {
			return err
		}
		return t.audit(tx, "webhook.recovered", w.UID, fmt.Sprintf("%d deliveries", r.Total))
	})
	return r, err
}

// extend makes a recovery reach up to the webhook's newest delivery, and counts what that adds.
func (c conn) extend(r Recovery) (Recovery, error) {
	added := r
	added.AfterID = max(r.AfterID, r.LastID)
	if err := c.row("SELECT coalesce(max(id), 0) FROM deliveries WHERE webhook_id = ?", r.WebhookID).Scan(&added.LastID); err != nil {
		return r, err
	}
	count, err := c.missed(added, Failed, Skipped).Count(c.ctx)
	r.LastID = added.LastID
	r.Total += int(count)
	return r, err
}

func (tx *txn) startRecovery(r *Recovery, w Webhook) error {
	r.CreatedAt = tx.now
	if err := tx.insert(r); err != nil {
		return err
	}
	if err := tx.advance(r, w); err != nil {
		return err
	}
	if r.FinishedAt != 0 {
		return nil
	}
	return tx.later(RecoverTask{RecoveryID: r.ID})
}

// advance queues the next deliveries of a recovery.
func (tx *txn) advance(r *Recovery, w Webhook) error {
	var next []int64
	for _, state := range []State{Failed, Skipped} { // one at a time, so that the index gives the order
		var found []int64
		if err := tx.missed(*r, state).Column("id").Order("id").Limit(sweepSize).Scan(tx.ctx, &found); err != nil {
			return err
		}
		next = append(next, found...)
	}
	slices.Sort(next)
	if next = next[:min(len(next), sweepSize)]; !w.Active() {
		next = nil
	}
	if len(next) > 0 {
		if err := tx.requeue(routeLane, next...); err != nil {
			return err
		}
		r.AfterID, r.Queued = next[len(next)-1], r.Queued+len(next)
	}
	// An ordered lane has waited for this step, even if it found nothing.
	if len(next) > 0 || w.Ordered {
		if err := tx.wakeLane(&w, tx.now); err != nil {
			return err
		}
	}
	if r.Total = max(r.Total, r.Queued); len(next) < sweepSize {
		r.FinishedAt = tx.now
	}
	return tx.update(r)
}

// AdvanceRecovery does one small step of a recovery and reports whether more remains.
func (s *Store) AdvanceRecovery(ctx context.Context, id int64) (more bool, err error) {
	account, err := collect(s.reader(ctx), single[int64], "SELECT account_id FROM webhooks WHERE id = (SELECT webhook_id FROM recoveries WHERE id = ?)", id)
	if len(account) == 0 {
		return false, err
	}
	err = s.write(ctx, account[0], func(tx *txn) error {
		var open []Recovery
		more = false
		if err := tx.bun.NewSelect().Model(&open).Where("id = ? AND finished_at = 0", id).Scan(tx.ctx); err != nil || len(open) == 0 {
			return err
		}
		w, _, err := tx.webhookByID(open[0].WebhookID)
		if err == nil {
			err = tx.advance(&open[0], w)
		}
		more = open[0].FinishedAt == 0
		return err
	})
	return more, err
}

// Backlog is what a webhook has not delivered.
type Backlog struct {
	// Waiting deliveries are pending and Missed ones failed or skipped. Both stop counting at MaxCounted.
	Waiting, Missed int
	// Recovery is the latest one; its ID is 0 if there has been none.
	Recovery Recovery
}

// MaxCounted keeps counting from taking longer as a backlog grows.
const MaxCounted = 500

// Backlog describes what one of the account's webhooks has not delivered.
func (t *Tenant) Backlog(ctx context.Context, id string) (b Backlog, err error) {
	w, err := t.Webhook(ctx, id)
	if err != nil {
		return b, err
	}
	const count = "SELECT count(*) FROM (SELECT 1 FROM deliveries WHERE webhook_id = ? AND state IN (?, ?) AND state <> 'succeeded' AND NOT test LIMIT ?) AS counted"
	c := t.store.reader(ctx)
	if err := c.row(count, w.ID, Pending, Pending, MaxCounted).Scan(&b.Waiting); err != nil {
		return b, err
	}
	if err := c.row(count, w.ID, Failed, Skipped, MaxCounted).Scan(&b.Missed); err != nil {
		return b, err
	}
	var latest []Recovery
	err = c.bun.NewSelect().Model(&latest).Where("webhook_id = ?", w.ID).Order("id DESC").Limit(1).Scan(ctx)
	if len(latest) > 0 {
		b.Recovery = latest[0]
	}
	return b, err
}
