package delivery

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Resend sends deliveries again, with the same event ids and data and a fresh retry schedule.
// One that is still pending keeps its schedule and is tried now. Either all are queued or none.
func (t *Tenant) Resend(ctx context.Context, deliveries ...string) error {
	_, err := t.ResendShown(ctx, nil, deliveries...)
	return err
}

// ResendShown is Resend for a page that may be stale. shown has the number of attempts that the page showed, by
// delivery. One that has succeeded with a later attempt is left alone. It returns how many were resent.
func (t *Tenant) ResendShown(ctx context.Context, shown map[string]int, deliveries ...string) (count int, err error) {
	deliveries = slices.Compact(slices.Sorted(slices.Values(deliveries)))
	err = t.permit.Manage(ctx, func(tx *storage.Tx) error {
		if len(deliveries) == 0 || len(deliveries) > deliveriesPerWrite {
			return storage.Errorf(storage.Invalid, "choose from 1 to %d deliveries", deliveriesPerWrite)
		}
		var resent []string
		for _, id := range deliveries {
			d, err := t.findDelivery(tx.Conn, id)
			if err != nil {
				return err
			}
			if attempts, known := shown[id]; known && d.State == Succeeded && d.Attempts > attempts {
				continue
			}
			if err := resend(tx, d); err != nil {
				return err
			}
			resent = append(resent, id)
		}
		switch count = len(resent); count {
		case 0:
			return nil
		case 1:
			return t.permit.Audit(tx, "delivery.resent", resent[0], "")
		}
		return t.permit.Audit(tx, "delivery.resent", "", fmt.Sprintf("%d deliveries", count))
	})
	return count, err
}

func resend(tx *storage.Tx, d Delivery) error {
	w, _, err := webhooks.ByID(tx.Conn, d.WebhookID)
	switch {
	case err != nil:
		return err
	case d.Erased:
		return storage.Errorf(storage.Conflict, "%s, so it cannot be sent again", erasedReason)
	case w.DeletedAt != 0:
		return storage.Errorf(storage.Conflict, "the webhook %.80q was deleted, so its deliveries cannot be resent", cmp.Or(w.Description, w.URL))
	case d.Test && d.State == Pending:
		return nil
	case d.Test:
		if err := requeue(tx, routeBatch, d.ID); err != nil {
			return err
		}
		return tx.EnqueueNow(DeliverTask{IDs: []int64{d.ID}, Test: true})
	case !w.Enabled:
		return errDisabled(w)
	case d.State == Pending:
		err = tx.Exec("UPDATE deliveries SET due_at = ?, resent = TRUE WHERE id = ? AND due_at > ? AND route = "+sqlLane, tx.Now, d.ID, tx.Now)
	default:
		err = requeue(tx, routeLane, d.ID)
	}
	if err != nil {
		return err
	}
	return scheduleLane(tx, &w, tx.Now)
}

func errDisabled(w webhooks.Webhook) error {
	return storage.Errorf(storage.Conflict, "the webhook %.80q is disabled; enable it first", cmp.Or(w.Description, w.URL))
}

// requeue makes finished deliveries pending again.
func requeue(tx *storage.Tx, to route, deliveries ...int64) error {
	const query = `UPDATE deliveries SET state = 'pending', route = ?, round = 0, due_at = ?, reason = '', updated_at = ?, resent = TRUE
		WHERE id IN (?)`
	return tx.ExecList(query, to, tx.Now, tx.Now, bun.List(deliveries))
}
