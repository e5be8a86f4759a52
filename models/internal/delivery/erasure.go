package delivery

import (
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Erasure is the plan to erase an event's data at a time. It may outlive its event, whose id is never used again.
type Erasure struct{ EventID, AccountID int64 }

var erasureRows = database.InsertRows("erasures", "", "event_id bigint", "account_id bigint", "created_at bigint", "due_at bigint")

func scheduleErasure(tx *storage.Tx, e Event, after time.Duration) error {
	if after == 0 {
		return nil
	}
	return tx.InsertDeferred(erasureRows, e.ID, e.AccountID, int64(e.CreatedAt), int64(e.CreatedAt.Add(after)))
}

// DueErasures returns the erasures whose time has come, the earliest first.
func DueErasures(c storage.Conn, limit int) ([]Erasure, error) {
	fields := func(e *Erasure) []any { return []any{&e.EventID, &e.AccountID} }
	return storage.Collect(c, fields, "SELECT event_id, account_id FROM erasures WHERE due_at <= ? ORDER BY due_at LIMIT ?", int64(c.Store.Now()), limit)
}

// DeleteErasures removes the erasures of these events.
func DeleteErasures(tx *storage.Tx, events []int64) error {
	return tx.ExecList("DELETE FROM erasures WHERE event_id IN (?)", bun.List(events))
}

// retimeErasures counts from now for the events that were published while the clock was ahead.
func retimeErasures(tx *storage.Tx) error {
	return tx.ExecList("UPDATE erasures SET due_at = due_at - created_at + ?0, created_at = ?0 WHERE created_at > ?0", tx.Now)
}
