package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
)

const (
	expiryNotice = 30 * 24 * time.Hour
	// ExpirySweep is how often to run an ExpireTask.
	ExpirySweep = time.Minute
)

// setAlarm plans the first alarm of a newly issued certificate. One that lives no longer than the
// notice would be expiring from birth, so it has only the alarm for its expiry.
func (c *Certificate) setAlarm() {
	c.AlarmAt = c.ExpiresAt
	if c.ExpiresAt != 0 && c.ExpiresAt.Sub(c.IssuedAt) > expiryNotice {
		c.AlarmAt = c.ExpiresAt.Add(-expiryNotice)
	}
}

// soundAlarms raises what is due and saves the certificate. The event and the next alarm commit
// together, so each fires once; after a long downtime both fire, in order.
func (r *reporting) soundAlarms(c *Certificate) error {
	for c.AlarmAt != 0 && c.AlarmAt <= r.now {
		fact := formats.Fact{Kind: formats.CertExpiring, Live: true}
		if c.AlarmAt < c.ExpiresAt {
			c.State, c.AlarmAt = CertExpiring, c.ExpiresAt
		} else {
			c.State, c.AlarmAt, fact.Kind = CertExpired, 0, formats.CertExpired
		}
		alarm := reporting{txn: r.txn, account: r.account} // no part of the report's receipt
		if err := alarm.tell(c.describe(fact)); err != nil {
			return err
		}
	}
	if c.AlarmAt != 0 && c.AlarmAt.Sub(r.now) < ExpirySweep {
		if _, err := r.enqueue(ExpireTask{}, c.AlarmAt); err != nil {
			return err
		}
	}
	c.UpdatedAt = r.now
	return r.update(c)
}

// ExpireStep raises the events of some certificates whose alarm is due, and reports whether more may be.
func (s *Store) ExpireStep(ctx context.Context) (more bool, err error) {
	var due []Certificate
	err = s.db.Read.NewSelect().Model(&due).Column("id", "account_id").Where("alarm_at BETWEEN 1 AND ?", s.Now()).Order("alarm_at").Limit(50).Scan(ctx)
	if err != nil || len(due) == 0 {
		return false, err
	}
	accounts := make([]int64, len(due))
	for i, c := range due {
		accounts[i] = c.AccountID
	}
	return true, s.writeMany(ctx, accounts, func(tx *txn) error {
		for _, candidate := range due {
			var current []Certificate // it may have been renewed or deleted since
			if err := tx.bun.NewSelect().Model(&current).Where("id = ?", candidate.ID).Scan(tx.ctx); err != nil {
				return err
			}
			for i := range current {
				account, err := tx.account("id = ?", candidate.AccountID)
				if err == nil {
					err = (&reporting{txn: tx, account: account}).soundAlarms(&current[i])
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}
