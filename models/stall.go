package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/trouble"
)

// A stalled webhook tries one request at a time. The tries are a quarter of the stall's age apart,
// within these bounds.
const (
	minStallGap = time.Second
	maxStallGap = 30 * time.Second
)

// Stalled reports whether Sealpost's own trouble holds the webhook's deliveries back.
func (l Lane) Stalled() bool { return l.StalledAt != 0 }

func (l *Lane) stall(cause trouble.Cause, now Time) {
	if !l.Stalled() {
		l.StalledAt = now
	}
	l.StalledBy = cause
	l.PaceAt = max(l.PaceAt, now.Add(min(max(now.Sub(l.StalledAt)/4, minStallGap), maxStallGap)))
}

func (l *Lane) endStall() {
	if l.Stalled() {
		l.StalledAt, l.StalledBy, l.PaceAt = 0, "", 0
	}
}

// Postpone puts a delivery back into its lane after Sealpost's own trouble has kept it from the
// receiver. It uses no attempt and leaves the webhook's health alone. The webhook stays stalled
// until one of its attempts is recorded.
func (s *Store) Postpone(ctx context.Context, d Delivery, cause trouble.Cause) error {
	return s.write(ctx, d.AccountID, func(tx *txn) error {
		w, found, err := tx.webhookOf(d)
		if err != nil || !found {
			return err
		}
		if !w.Active() {
			return tx.skip(w.skipReason(), d.ID)
		}
		// A leased delivery's due time is the end of its lease. Any other keeps its place in line.
		err = tx.exec(`UPDATE deliveries SET route = ?, due_at = CASE WHEN due_at > ? THEN ? ELSE due_at END
			WHERE id = ? AND state || '' = 'pending' AND attempts = ?`, routeLane, tx.now, tx.now, d.ID, d.Attempts)
		if err != nil {
			return err
		}
		w.stall(cause, tx.now)
		if err := tx.saveState(&w); err != nil {
			return err
		}
		return tx.wakeLane(&w, tx.now)
	})
}
