package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
)

// Tries at a password are counted in the database, so that the limits hold across nodes and restarts.
const (
	throttleWindow  = 15 * time.Minute
	triesPerUser    = 10
	triesPerAddress = 30
	resetsPerUser   = 3
)

type throttle struct {
	subject string // stored hashed: people type passwords into the address field
	limit   int
}

// spendTry counts a try before it is made, so that parallel guesses cannot outrun the count.
func (s *Store) spendTry(ctx context.Context, throttles ...throttle) error {
	return s.write(ctx, installation, func(tx *txn) error {
		for _, t := range throttles {
			until, err := collect(tx.conn, single[Time], "SELECT expires_at FROM sign_in_tries WHERE subject = ? AND tries >= ? AND expires_at > ?", ids.Hash(t.subject), t.limit, tx.now)
			if err != nil {
				return err
			}
			if len(until) > 0 {
				wait := until[0].Sub(tx.now)
				refusal := Errorf(Throttled, "too many tries; wait %d min and try again", wait/time.Minute+1)
				refusal.RetryAfter = wait
				return refusal
			}
		}
		for _, t := range throttles {
			subject := ids.Hash(t.subject)
			if err := tx.exec("DELETE FROM sign_in_tries WHERE subject = ? AND expires_at <= ?", subject, tx.now); err != nil {
				return err
			}
			err := tx.exec(`INSERT INTO sign_in_tries (subject, tries, expires_at) VALUES (?, 1, ?)
				ON CONFLICT (subject) DO UPDATE SET tries = sign_in_tries.tries + 1`, subject, tx.now.Add(throttleWindow))
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// forgive forgets every try.
func (tx *txn) forgive(t throttle) error {
	return tx.exec("DELETE FROM sign_in_tries WHERE subject = ?", ids.Hash(t.subject))
}

// refund takes back one try, so that a good sign-in costs nothing and clears nothing.
func (tx *txn) refund(t throttle) error {
	return tx.exec("UPDATE sign_in_tries SET tries = tries - 1 WHERE subject = ?", ids.Hash(t.subject))
}
