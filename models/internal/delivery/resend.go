package delivery

import (
	"cmp"
	"strconv"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Request says who resends or cancels some deliveries, and as part of what.
type Request struct {
	By string
	// Operation is its row id, or 0 for a single resend.
	Operation int64
	Recovery  bool
}

// OperationMark is what an operation appends to Delivery.OperationIDs. It is empty for 0.
func OperationMark(operation int64) string {
	if operation == 0 {
		return ""
	}
	return " " + strconv.FormatInt(operation, 10) + " "
}

// ErrDisabled is the error for resending to a disabled webhook.
func ErrDisabled(w webhooks.Webhook) error {
	return storage.Errorf(storage.Conflict, "the webhook %.80q is disabled; enable it first", cmp.Or(w.Description, w.URL))
}

// ErrErased is the error for resending a delivery whose event is erased.
var ErrErased = storage.Errorf(storage.Conflict, "%s, so it cannot be sent again", erasedReason)

// Resend makes deliveries pending again, with a fresh retry schedule. One that is still pending keeps its schedule and
// becomes due now. They need their ID, State and Test. The caller must then call WakeLane for their webhooks.
func Resend(tx *storage.Tx, r Request, deliveries []Delivery) error {
	var pending, finished, tests []int64
	for _, d := range deliveries {
		switch {
		case d.State == Pending:
			pending = append(pending, d.ID)
		case d.Test:
			tests = append(tests, d.ID)
		default:
			finished = append(finished, d.ID)
		}
	}
	if err := makeDue(tx, r, pending); err != nil {
		return err
	}
	if err := requeue(tx, r, routeLane, finished); err != nil {
		return err
	}
	for _, id := range tests {
		if err := tx.EnqueueNow(DeliverTask{IDs: []int64{id}, Test: true}); err != nil {
			return err
		}
	}
	return requeue(tx, r, routeBatch, tests)
}

// makeDue brings retries forward. A delivery that is due or in flight already is only marked with the operation.
func makeDue(tx *storage.Tx, r Request, deliveries []int64) error {
	if len(deliveries) == 0 {
		return nil
	}
	const query = `UPDATE deliveries SET due_at = ?0, resent = TRUE, recovered = ?1, requested_by = ?2
		WHERE id IN (?3) AND ` + dueAtNoIndex + ` > ?0 AND route + 0 = ` + sqlLane
	if err := tx.ExecList(query, tx.Now, r.Recovery, r.By, bun.List(deliveries)); err != nil {
		return err
	}
	return tx.ExecList("UPDATE deliveries SET operation_ids = operation_ids || ? WHERE id IN (?)", OperationMark(r.Operation), bun.List(deliveries))
}

func requeue(tx *storage.Tx, r Request, to route, deliveries []int64) error {
	if len(deliveries) == 0 {
		return nil
	}
	const query = `UPDATE deliveries SET state = 'pending', cancelled = FALSE, route = ?0, round = 0, due_at = ?1, reason = '', updated_at = ?1,
		resent = TRUE, recovered = ?2, requested_by = ?3, operation_ids = operation_ids || ?4 WHERE id IN (?5)`
	return tx.ExecList(query, to, tx.Now, r.Recovery, r.By, OperationMark(r.Operation), bun.List(deliveries))
}
