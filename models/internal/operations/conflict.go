package operations

import (
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// These checks refuse an operation whose result would not be what its caller expects, because of another operation.

// replays has, by webhook, an unfinished operation that may resend deliveries which have succeeded or are cancelled.
type replays map[int64]string

func findReplays(c storage.Conn) (replays, error) {
	var running []Operation
	err := c.Bun.NewSelect().Model(&running).
		Where("id IN (SELECT operation_id FROM operation_steps WHERE cancels = FALSE) AND finished_at = 0").Scan(c.Ctx)
	if err != nil {
		return nil, err
	}
	found := replays{}
	for _, o := range running {
		if state := storage.Keyword(o.Filter.State); state != "" && state != delivery.Succeeded && state != delivery.Cancelled {
			continue
		}
		webhooks, err := storage.Column[int64](c, "SELECT DISTINCT webhook_id FROM operation_steps WHERE operation_id = ?", o.ID)
		if err != nil {
			return nil, err
		}
		for _, id := range webhooks {
			found[id] = o.UID
		}
	}
	return found, nil
}

// conflictWith refuses a cancellation that would leave out deliveries which a replay is about to send.
func (r replays) conflictWith(matches []match) error {
	for _, m := range matches {
		if id, running := r[m.webhook]; running && (m.succeeded || m.cancelled) {
			return storage.Errorf(storage.Conflict, "the operation %s may still resend some of these, so nothing was cancelled; stop it, or wait until it is done", id)
		}
	}
	return nil
}

// checkAgreed refuses an operation that is no longer what the caller has confirmed, if it has confirmed a dry run.
func checkAgreed(tx *storage.Tx, o Operation, agreed *Plan) error {
	if agreed == nil {
		return nil
	}
	if o.Total > agreed.Total {
		return storage.Errorf(storage.Conflict, "more deliveries match now than when the page was loaded, so nothing was changed")
	}
	if o.Total == 0 && agreed.Total > 0 {
		return storage.Errorf(storage.Conflict, "nothing was changed, because those deliveries have been dealt with since the page was loaded")
	}
	if o.Action != Resend {
		return nil
	}
	query := tx.Bun.NewSelect().Table("operations").Where("id > ? AND action = ? AND first_id <= ? AND last_id >= ? AND total > 0", agreed.Latest, Resend, o.LastID, o.FirstID)
	if o.AccountID != storage.NoAccount {
		query.Where("account_id IN (0, ?)", o.AccountID)
	}
	if repeats, err := query.Exists(tx.Ctx); err != nil || !repeats {
		return err
	}
	return storage.Errorf(storage.Conflict, "someone has resent deliveries of the same period since the page was loaded, so nothing was resent; confirm again if these should go too")
}
