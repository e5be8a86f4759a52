package operations

import (
	"context"
	"maps"
	"slices"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Task works through an operation's steps.
type Task struct {
	OperationID int64 `json:"operation_id"`
}

func (Task) Kind() string { return "operation" }

func byRow(c storage.Conn, id int64) (Operation, error) {
	return storage.FirstRow[Operation](c.Ctx, c.Bun.NewSelect().Model((*Operation)(nil)).Where("id = ?", id))
}

// AdvanceOperation does one small write of an operation and reports whether more may remain. Two jobs may run it at once.
func (s *Store) AdvanceOperation(ctx context.Context, id int64) (more bool, err error) {
	c := s.core.Reader(ctx)
	steps, err := nextSteps(c, id)
	if err != nil || len(steps) == 0 {
		return false, err
	}
	stored, err := byRow(c, id)
	if err != nil {
		return false, err
	}
	return true, s.core.WriteMany(ctx, accountsToLock(stored, steps), func(tx *storage.Tx) error {
		taken, err := takeSteps(tx, steps)
		if err != nil || len(taken) == 0 {
			return err
		}
		o, err := byRow(tx.Conn, id)
		if err != nil {
			return err
		}
		return advance(tx, &o, taken)
	})
}

// advance processes steps that are not stored, or no longer, and saves the progress. After a stop it only releases their lanes.
func advance(tx *storage.Tx, o *Operation, steps []step) error {
	owners := map[int64]webhooks.Webhook{}
	for _, s := range steps {
		w, _, err := webhooks.ByID(tx.Conn, s.WebhookID)
		if err != nil {
			return err
		}
		owners[s.WebhookID] = w
	}
	if !o.Done() {
		if err := process(tx, o, steps, owners); err != nil {
			return err
		}
	}
	for _, id := range slices.Sorted(maps.Keys(owners)) {
		w := owners[id]
		if hasWork, hasWaited := o.Action == Resend, w.Ordered || w.ResumeAt != 0; hasWork || hasWaited {
			if err := delivery.WakeLane(tx, &w); err != nil {
				return err
			}
		}
	}
	return nil
}

func process(tx *storage.Tx, o *Operation, steps []step, owners map[int64]webhooks.Webhook) error {
	attemptsThen := map[int64]int64{}
	for _, s := range steps {
		for _, item := range s.items {
			attemptsThen[item.id] = item.attempts
		}
	}
	inList, list := tx.Store.DB.InList(slices.Collect(maps.Keys(attemptsThen)))
	current, err := storage.Collect(tx.Conn, history.MatchFields, "SELECT "+history.MatchColumns+" FROM deliveries WHERE id"+inList, list)
	if err != nil {
		return err
	}
	current = slices.DeleteFunc(current, func(d delivery.Delivery) bool {
		sentSince := o.Action == Resend && int64(d.Attempts) > attemptsThen[d.ID] // as by someone else's operation
		return sentSince || new(LeftOut).leaves(*o, matchOf(d), stateOf(owners[d.WebhookID]))
	})
	act := map[Action]func(*storage.Tx, delivery.Request, []delivery.Delivery) error{Cancel: delivery.Cancel, Resend: delivery.Resend}[o.Action]
	if err := act(tx, delivery.Request{By: o.Actor, Operation: o.ID, Recovery: o.RecoveryOf != 0}, current); err != nil {
		return err
	}
	o.Processed += len(attemptsThen)
	o.Changed += len(current)
	if o.Processed >= o.Total {
		o.FinishedAt = tx.Now
	}
	return tx.Update(o, "processed", "changed", "finished_at")
}

// Adopt creates jobs for the orphans, and returns the number of deliveries affected. It is safe to run on two nodes at once.
func (s *Store) Adopt(ctx context.Context, o delivery.Orphans) (deliveries int, err error) {
	if deliveries, err = delivery.Adopt(ctx, s.core, o); err != nil {
		return deliveries, err
	}
	var tasks []storage.Task // a duplicate job is harmless
	for _, id := range o.Recoveries {
		r, err := storedRecovery(s.core.Reader(ctx), "id = ?", id)
		if err != nil {
			return deliveries, err
		}
		deliveries += max(r.Total-r.Queued, 1)
		tasks = append(tasks, RecoverTask{RecoveryID: id})
	}
	for _, id := range o.Operations {
		operation, err := byRow(s.core.Reader(ctx), id)
		if err != nil {
			return deliveries, err
		}
		deliveries += max(operation.Total-operation.Processed, 1)
		tasks = append(tasks, Task{OperationID: id})
	}
	if len(tasks) == 0 {
		return deliveries, nil
	}
	return deliveries, s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error { return tx.EnqueueNow(tasks...) })
}
