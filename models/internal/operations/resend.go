package operations

import (
	"cmp"
	"context"
	"slices"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Resend sends deliveries again, with the same event ids and data and a fresh retry schedule.
// One that is still pending keeps its schedule and is tried now. Either all are queued or none.
func (t *Tenant) Resend(ctx context.Context, deliveries ...string) error {
	_, err := t.ResendShown(ctx, nil, deliveries...)
	return err
}

// ResendEvenIfCancelled is Resend for one delivery, which an admin may also bring back if it is cancelled.
func (t *Tenant) ResendEvenIfCancelled(ctx context.Context, id string) error {
	var filter history.DeliveryFilter
	if t.permit.Caller.Can(access.Administer) {
		filter.State = delivery.Cancelled
	}
	_, err := t.resendChosen(ctx, filter, nil, []string{id})
	return err
}

// ResendShown is Resend for a page that may be stale. shown has the number of attempts that the page showed, by
// delivery. One that has succeeded with a later attempt is left alone. It returns how many were resent.
func (t *Tenant) ResendShown(ctx context.Context, shown map[string]int, deliveries ...string) (count int, err error) {
	return t.resendChosen(ctx, history.DeliveryFilter{}, shown, deliveries)
}

// resendChosen uses the filter only for Operation.restores.
func (t *Tenant) resendChosen(ctx context.Context, filter history.DeliveryFilter, shown map[string]int, deliveries []string) (count int, err error) {
	o, err := t.newOperation(Resend, filter)
	if err != nil {
		return 0, err
	}
	deliveries = slices.Compact(slices.Sorted(slices.Values(deliveries)))
	if len(deliveries) == 0 || len(deliveries) > delivery.MaxPerWrite {
		return 0, storage.Errorf(storage.Invalid, "choose from 1 to %d deliveries", delivery.MaxPerWrite)
	}
	err = t.permit.Store.Write(ctx, o.AccountID, func(tx *storage.Tx) error {
		var chosen []delivery.Delivery
		for _, id := range deliveries {
			d, err := delivery.Find(tx.Conn, t.permit, id)
			if err != nil {
				return err
			}
			if attempts, known := shown[id]; known && d.State == delivery.Succeeded && d.Attempts > attempts {
				continue
			}
			if err := checkResendable(tx, o, d); err != nil {
				return err
			}
			chosen = append(chosen, d)
		}
		switch count = len(chosen); count {
		case 0:
			return nil
		case 1:
			return t.resendOne(tx, chosen[0])
		}
		return t.resendMany(tx, o, chosen)
	})
	return count, err
}

// checkResendable returns the reason for which an operation would leave the delivery out, as an error.
func checkResendable(tx *storage.Tx, o Operation, d delivery.Delivery) error {
	w, _, err := webhooks.ByID(tx.Conn, d.WebhookID)
	var why LeftOut
	switch {
	case err != nil || !why.leaves(o, matchOf(d), stateOf(w)):
		return err
	case why.Cancelled > 0 && o.ByAdmin:
		return storage.Errorf(storage.Conflict, "the delivery has been cancelled, and can be brought back only on its own page or in Sealpost's own API")
	case why.Cancelled > 0:
		return errCancelled
	case why.Erased > 0:
		return delivery.ErrErased
	case w.DeletedAt != 0:
		return storage.Errorf(storage.Conflict, "the webhook %.80q was deleted, so its deliveries cannot be resent", cmp.Or(w.Description, w.URL))
	}
	return delivery.ErrDisabled(w)
}

// resendOne needs no operation: its audit entry links to the delivery.
func (t *Tenant) resendOne(tx *storage.Tx, d delivery.Delivery) error {
	if err := delivery.Resend(tx, delivery.Request{By: t.permit.Caller.Name}, []delivery.Delivery{d}); err != nil {
		return err
	}
	w, _, err := webhooks.ByID(tx.Conn, d.WebhookID)
	if err != nil {
		return err
	}
	if err := delivery.WakeLane(tx, &w); err != nil {
		return err
	}
	return t.permit.Audit(tx, "delivery.resent", d.UID(), "")
}

func (t *Tenant) resendMany(tx *storage.Tx, o Operation, chosen []delivery.Delivery) error {
	selected := make([]match, len(chosen))
	for i, d := range chosen {
		selected[i] = matchOf(d)
	}
	steps := stepsOf(sortMatches(selected))
	o, err := start(tx, o, steps)
	if err != nil {
		return err
	}
	return t.audit(tx, o, steps, "operation.resend")
}
