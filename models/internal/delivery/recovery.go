package delivery

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Recovery is the work of sending a webhook's failed and skipped deliveries again.
type Recovery struct {
	ID        int64 `bun:",pk,autoincrement"`
	WebhookID int64
	// The deliveries with ids in (AfterID, LastID] have not been examined yet.
	AfterID int64
	LastID  int64
	// Since and Until limit the deliveries by creation time. Until is 0 for no limit.
	Since storage.Time
	Until storage.Time
	// Total is the number of missed deliveries at the start, and Queued the number queued so far.
	Total      int
	Queued     int
	CreatedAt  storage.Time
	FinishedAt storage.Time
}

// selectMissed selects what the recovery has yet to queue, among the deliveries in the given states.
func selectMissed(c storage.Conn, r Recovery, states ...State) *bun.SelectQuery {
	return c.Bun.NewSelect().Table("deliveries").
		Where("webhook_id = ? AND state IN (?) AND "+NotSucceeded, r.WebhookID, bun.List(states)).
		Where("id > ? AND id <= ? AND created_at >= ? AND NOT test AND NOT erased", r.AfterID, r.LastID, r.Since).
		Where("created_at < ?", cmp.Or(r.Until, math.MaxInt64))
}

// RecoverInput selects the deliveries of a recovery.
type RecoverInput struct {
	Since  time.Time `json:"since,omitzero" doc:"Only deliveries created from then on; all by default"`
	Until  time.Time `json:"until,omitzero" doc:"Only deliveries created before then"`
	Enable bool      `json:"enable,omitempty" doc:"Enable the webhook in the same write, so that an ordered one gets what it missed before anything newer"`
}

// Recover is RecoverWith for a webhook that is enabled.
func (t *Tenant) Recover(ctx context.Context, id string, since time.Time) (Recovery, error) {
	return t.RecoverWith(ctx, id, RecoverInput{Since: since})
}

// RecoverWith queues the webhook's failed and skipped deliveries again, oldest first. After the
// first few hundred it continues in the background, and an ordered webhook waits for it.
func (t *Tenant) RecoverWith(ctx context.Context, id string, in RecoverInput) (r Recovery, err error) {
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return r, err
	}
	w, err := webhooks.NewTenant(t.permit).Webhook(ctx, id)
	if err != nil {
		return r, err
	}
	if !in.Until.IsZero() && !in.Until.After(cmp.Or(in.Since, time.Unix(0, 0))) {
		return r, storage.InvalidField("until", "enter a time after since")
	}
	// Counting can take a while, so most of it happens before the write.
	c := t.permit.Store.Reader(ctx)
	slack, err := TimeSlack(c)
	if err != nil {
		return r, err
	}
	first, err := FirstRowFrom(c, "deliveries", storage.TimeOf(in.Since).Add(-slack))
	if err != nil {
		return r, err
	}
	plan, err := extendRecovery(c, Recovery{
		WebhookID: w.ID,
		Since:     storage.TimeOf(in.Since),
		Until:     storage.TimeOf(in.Until),
		AfterID:   first - 1,
	})
	if err != nil {
		return r, err
	}
	err = webhooks.Change(ctx, t.permit, id, func(tx *storage.Tx, w webhooks.Webhook) (err error) {
		if in.Enable && !w.Enabled {
			if w, err = webhooks.Update(t.permit, tx, w, webhooks.WebhookInput{Enabled: new(true)}); err != nil {
				return err
			}
			if err := ReconcileLane(tx, &w); err != nil {
				return err
			}
		}
		if !w.Enabled {
			return errDisabled(w)
		}
		if r, err = extendRecovery(tx.Conn, plan); err != nil { // include deliveries skipped since the count
			return err
		}
		if err := startRecovery(tx, &r, w); err != nil {
			return err
		}
		return webhooks.Audit(tx, *t.permit.Caller, w, "webhook.recovered", fmt.Sprintf("%d deliveries", r.Total))
	})
	return r, err
}

// extendRecovery extends a recovery to the webhook's newest delivery, and updates its Total.
func extendRecovery(c storage.Conn, r Recovery) (Recovery, error) {
	added := r
	added.AfterID = max(r.AfterID, r.LastID)
	if err := c.Row("SELECT coalesce(max(id), 0) FROM deliveries WHERE webhook_id = ?", r.WebhookID).Scan(&added.LastID); err != nil {
		return r, err
	}
	count, err := selectMissed(c, added, Failed, Skipped).Count(c.Ctx)
	r.LastID = added.LastID
	r.Total += int(count)
	return r, err
}

func startRecovery(tx *storage.Tx, r *Recovery, w webhooks.Webhook) error {
	r.CreatedAt = tx.Now
	if err := tx.Insert(r); err != nil {
		return err
	}
	if err := advanceRecovery(tx, r, w); err != nil || r.FinishedAt != 0 {
		return err
	}
	return tx.EnqueueNow(RecoverTask{RecoveryID: r.ID})
}

// advanceRecovery queues the next deliveries of a recovery. It ends the recovery if the webhook is no longer active.
func advanceRecovery(tx *storage.Tx, r *Recovery, w webhooks.Webhook) (err error) {
	var next []int64
	if w.Active() {
		next, err = nextMissed(tx.Conn, *r)
		if err != nil {
			return err
		}
	}
	if len(next) > 0 {
		if err := requeue(tx, routeLane, next...); err != nil {
			return err
		}
		r.AfterID = next[len(next)-1]
		r.Queued += len(next)
	}
	// An ordered lane has waited for this step, even if it found nothing.
	if len(next) > 0 || w.Ordered {
		if err := scheduleLane(tx, &w, tx.Now); err != nil {
			return err
		}
	}
	r.Total = max(r.Total, r.Queued)
	if len(next) < deliveriesPerWrite {
		r.FinishedAt = tx.Now
	}
	return tx.Update(r)
}

// nextMissed returns the oldest deliveries that the recovery has yet to queue, up to deliveriesPerWrite.
func nextMissed(c storage.Conn, r Recovery) (next []int64, err error) {
	for _, state := range []State{Failed, Skipped} { // one at a time, so that the index gives the order
		var found []int64
		if err := selectMissed(c, r, state).Column("id").Order("id").Limit(deliveriesPerWrite).Scan(c.Ctx, &found); err != nil {
			return nil, err
		}
		next = append(next, found...)
	}
	slices.Sort(next)
	return next[:min(len(next), deliveriesPerWrite)], nil
}

// AdvanceRecovery does one small step of a recovery and reports whether more remains.
func (s *Store) AdvanceRecovery(ctx context.Context, id int64) (more bool, err error) {
	const query = "SELECT account_id FROM webhooks WHERE id = (SELECT webhook_id FROM recoveries WHERE id = ?)"
	account, err := storage.Column[int64](s.core.Reader(ctx), query, id)
	if err != nil || len(account) == 0 {
		return false, err
	}
	err = s.core.Write(ctx, account[0], func(tx *storage.Tx) (err error) {
		more, err = continueRecovery(tx, id)
		return err
	})
	return more, err
}

func continueRecovery(tx *storage.Tx, id int64) (more bool, err error) {
	var r Recovery
	err = tx.Bun.NewSelect().Model(&r).Where("id = ? AND finished_at = 0", id).Scan(tx.Ctx)
	if errors.Is(err, sql.ErrNoRows) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	w, _, err := webhooks.ByID(tx.Conn, r.WebhookID)
	if err != nil {
		return false, err
	}
	if err := advanceRecovery(tx, &r, w); err != nil {
		return false, err
	}
	return r.FinishedAt == 0, nil
}

// RecoverTask queues a webhook's failed and skipped deliveries again.
type RecoverTask struct {
	RecoveryID int64 `json:"recovery_id"`
}

func (RecoverTask) Kind() string { return "recover" }

// DeleteOldRecoveries removes those that finished before a time.
func DeleteOldRecoveries(tx *storage.Tx, before storage.Time) error {
	return tx.Exec("DELETE FROM recoveries WHERE finished_at <> 0 AND finished_at < ?", before)
}
