// Package throttle limits how often something may be tried, such as a password. The counts are in the
// database, so the limits hold across nodes and restarts.
package throttle

import (
	"cmp"
	"fmt"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Limit allows Max tries for a Subject within a Window.
type Limit struct {
	Subject string // stored hashed: people type passwords into the address field
	Max     int
	Window  time.Duration
	// Message starts the error, in place of "too many tries".
	Message string
}

// latestEnd is the latest valid end of a window, allowing for other nodes' clocks. A later one is from before the clock went back.
func (l Limit) latestEnd(now storage.Time) storage.Time { return now.Add(l.Window + time.Minute) }

// Spend counts a try against every limit, unless one of them is reached.
func Spend(tx *storage.Tx, limits ...Limit) error {
	for _, l := range limits {
		if err := Check(tx, l); err != nil {
			return err
		}
	}
	for _, l := range limits {
		if err := Count(tx, l); err != nil {
			return err
		}
	}
	return nil
}

// Check returns a Throttled error if the limit is reached.
func Check(tx *storage.Tx, l Limit) error {
	const query = "SELECT expires_at FROM sign_in_tries WHERE subject = ? AND tries >= ? AND expires_at > ? AND expires_at <= ?"
	until, err := storage.Column[storage.Time](tx.Conn, query, ids.Hash(l.Subject), l.Max, tx.Now, l.latestEnd(tx.Now))
	if err != nil || len(until) == 0 {
		return err
	}
	wait := until[0].Sub(tx.Now)
	throttled := storage.Errorf(storage.Throttled, "%s; wait %s and try again", cmp.Or(l.Message, "too many tries"), formatWait(wait))
	throttled.RetryAfter = wait
	return throttled
}

func formatWait(wait time.Duration) string {
	if wait < time.Hour {
		return fmt.Sprintf("%d min", wait/time.Minute+1)
	}
	return fmt.Sprintf("%d h", wait/time.Hour+1)
}

// Count counts a try without checking the limit.
func Count(tx *storage.Tx, l Limit) error {
	subject := ids.Hash(l.Subject)
	if err := tx.Exec("DELETE FROM sign_in_tries WHERE subject = ? AND (expires_at <= ? OR expires_at > ?)", subject, tx.Now, l.latestEnd(tx.Now)); err != nil {
		return err
	}
	return tx.Exec(`INSERT INTO sign_in_tries (subject, tries, expires_at) VALUES (?, 1, ?)
		ON CONFLICT (subject) DO UPDATE SET tries = sign_in_tries.tries + 1`, subject, tx.Now.Add(l.Window))
}

// Clear forgets every try.
func Clear(tx *storage.Tx, l Limit) error {
	return tx.Exec("DELETE FROM sign_in_tries WHERE subject = ?", ids.Hash(l.Subject))
}

// Refund takes back one try, so that a successful sign-in neither counts nor resets the count.
func Refund(tx *storage.Tx, limits ...Limit) error {
	for _, l := range limits {
		if err := tx.Exec("UPDATE sign_in_tries SET tries = tries - 1 WHERE subject = ?", ids.Hash(l.Subject)); err != nil {
			return err
		}
	}
	return nil
}

// DeleteExpired removes the counts whose window has ended.
func DeleteExpired(tx *storage.Tx) error {
	return tx.Exec("DELETE FROM sign_in_tries WHERE expires_at < ?", tx.Now)
}
