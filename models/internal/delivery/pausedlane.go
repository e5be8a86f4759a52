package delivery

import (
	"context"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// A lane that meets a pause sleeps until the pause ends. It keeps its job, which is scheduled for Lane.ResumeAt.

const (
	// maxPausedSleep is when a lane looks again in any case, so that a lost ResumeTask cannot hold it for ever.
	maxPausedSleep = time.Hour
	// Lanes start at one of resumeSlots times, resumeGap apart, so that those of a whole account or installation do not start together.
	resumeSlots = 100
	resumeGap   = 20 * time.Millisecond
	// lanesPerWrite is the most lanes that one step of a ResumeTask wakes.
	lanesPerWrite = 50
)

// followPauses sets the lane's ResumeAt from the pauses that are in force now. The caller must save the webhook.
func followPauses(tx *storage.Tx, w *webhooks.Webhook) error {
	ends, err := pausedUntil(tx, w.ID)
	if err != nil {
		return err
	}
	offset := time.Duration(w.ID%resumeSlots) * resumeGap
	switch {
	case ends != 0 && w.Active():
		w.ResumeAt = min(ends, tx.Now.Add(maxPausedSleep)).Add(offset)
		w.Congested = true // newer deliveries queue behind the backlog until it is gone
	case w.ResumeAt > tx.Now: // the pause has been lifted early
		w.ResumeAt = min(w.ResumeAt, tx.Now.Add(offset))
	default:
		w.ResumeAt = 0
	}
	return nil
}

// pausedUntil returns when the last of a webhook's pauses ends, or 0 if it has none.
func pausedUntil(tx *storage.Tx, webhook int64) (storage.Time, error) {
	query := `SELECT pause.ends_at FROM webhooks webhook, pauses pause WHERE webhook.id = ? AND ` + webhooks.PauseAppliesSQL
	if tx.Store.DB.Postgres() {
		// The installation's pause is lifted without this account's lock. The row lock makes that write wait, so that
		// its ResumeTask finds this lane.
		query += " FOR SHARE OF pause"
	}
	ends, err := storage.Column[storage.Time](tx.Conn, query, webhook, int64(tx.Now))
	if err != nil {
		return 0, err
	}
	var cancelling bool
	if err := tx.Row("SELECT "+webhooks.CancellingSQL+" FROM webhooks webhook WHERE id = ?", webhook).Scan(&cancelling); err != nil {
		return 0, err
	}
	if cancelling {
		return never, nil
	}
	return slices.Max(append(ends, 0)), nil
}

// WakeLane has an active webhook's lane run as soon as its pauses allow.
func WakeLane(tx *storage.Tx, w *webhooks.Webhook) error {
	if !w.Active() {
		return nil
	}
	if w.ResumeAt > tx.Now {
		if err := followPauses(tx, w); err != nil {
			return err
		}
		if err := webhooks.SaveState(tx, w); err != nil {
			return err
		}
	}
	return scheduleLane(tx, w, tx.Now)
}

// ResumeTask wakes the lanes that sleep for a pause which has been lifted or changed, in steps. It has that pause's ids.
type ResumeTask struct {
	AccountID int64 `json:"account_id"`
	WebhookID int64 `json:"webhook_id"`
	// After is the id of the last webhook that the previous step handled.
	After int64 `json:"after"`
}

func (ResumeTask) Kind() string { return "resume" }

// ResumeStep runs one step, and queues the next if needed.
func (s *Store) ResumeStep(ctx context.Context, task ResumeTask) error {
	query := s.core.DB.Read.NewSelect().Table("webhooks").Column("id", "account_id").
		Where("resume_at > ? AND id > ?", s.core.Now(), task.After).Order("id").Limit(lanesPerWrite)
	if task.AccountID != 0 {
		query.Where("account_id = ?", task.AccountID)
	}
	if task.WebhookID != 0 {
		query.Where("id = ?", task.WebhookID)
	}
	var sleeping, accounts []int64
	if err := query.Scan(ctx, &sleeping, &accounts); err != nil || len(sleeping) == 0 {
		return err
	}
	task.After = sleeping[len(sleeping)-1]
	return s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		for _, id := range sleeping {
			w, _, err := webhooks.ByID(tx.Conn, id)
			if err != nil {
				return err
			}
			if err := WakeLane(tx, &w); err != nil {
				return err
			}
		}
		if len(sleeping) < lanesPerWrite {
			return nil
		}
		return tx.EnqueueNow(task)
	})
}
