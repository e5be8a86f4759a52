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

// lead is how long before expiry an alarm comes: a share of the certificate's life, up to a limit.
type lead struct {
	divisor int64
	limit   time.Duration
}

// Clients renew with a third of the life left, or 30 days. Both alarms come well after that.
var (
	firstOverdue  = lead{4, 21 * 24 * time.Hour}
	secondOverdue = lead{12, 7 * 24 * time.Hour}
)

func (c Certificate) before(l lead) Time {
	return c.ExpiresAt - min((c.ExpiresAt-c.IssuedAt)/Time(l.divisor), Time(l.limit.Microseconds()))
}

// OverdueFrom is when the certificate's renewal counts as overdue. It is 0 if the certificate is
// not in force or its life is not known.
func (c Certificate) OverdueFrom() Time {
	if !c.InForce() || c.ExpiresAt <= c.IssuedAt {
		return 0
	}
	return c.before(firstOverdue)
}

// Overdue reports whether a client that works would have renewed the certificate by now.
func (c Certificate) Overdue(now Time) bool { return c.OverdueFrom() != 0 && c.OverdueFrom() <= now }

// setAlarms plans the alarms of a newly issued certificate. One that lives no longer than the
// notice would be expiring from birth, and one that comes in expired is past being warned of.
func (c *Certificate) setAlarms(now Time) {
	c.AlarmAt = c.ExpiresAt
	if c.ExpiresAt > now && c.ExpiresAt.Sub(c.IssuedAt) > expiryNotice {
		c.AlarmAt = c.ExpiresAt.Add(-expiryNotice)
	}
	c.OverdueAt = c.OverdueFrom()
}

// takeAlarms returns the kinds of event that are due, in order, and plans the next alarms.
func (c *Certificate) takeAlarms(now Time) (kinds []string) {
	due := func(at Time) bool { return at != 0 && at <= now }
	if due(c.AlarmAt) && c.AlarmAt < c.ExpiresAt {
		c.State, c.AlarmAt = CertExpiring, c.ExpiresAt
		kinds = append(kinds, formats.CertExpiring)
	}
	if due(c.AlarmAt) {
		c.State, c.AlarmAt = CertExpired, 0
		kinds = append(kinds, formats.CertExpired)
	}
	if !due(c.OverdueAt) {
		return kinds
	}
	if !c.Overdue(now) { // it has expired, or was revoked or retired
		c.OverdueAt = c.OverdueFrom()
		return kinds
	}
	c.OverdueAt = 0
	if second := c.before(secondOverdue); second > now {
		c.OverdueAt = second
	}
	return append(kinds, formats.CertRenewalOverdue)
}

// raiseAlarms raises what is due and saves the certificate. The events and the next alarms commit
// together, so each fires once.
func (r *reporting) raiseAlarms(c *Certificate) error {
	for _, kind := range c.takeAlarms(r.now) {
		alarm := reporting{txn: r.txn, account: r.account} // no part of the report's receipt
		if err := alarm.tell(c.describe(formats.Fact{Kind: kind, Live: true})); err != nil {
			return err
		}
	}
	for _, at := range []Time{c.AlarmAt, c.OverdueAt} {
		if at == 0 || at.Sub(r.now) >= ExpirySweep {
			continue
		}
		if _, err := r.enqueue(ExpireTask{}, at); err != nil {
			return err
		}
	}
	c.UpdatedAt = r.now
	return r.update(c)
}

// ExpireStep raises the events of some certificates whose alarm is due, and reports whether more may be.
func (s *Store) ExpireStep(ctx context.Context) (more bool, err error) {
	var due []Certificate
	for _, column := range []string{"alarm_at", "overdue_at"} { // one at a time, so that an index gives the order
		if len(due) == 0 && err == nil {
			err = s.db.Read.NewSelect().Model(&due).Column("id", "account_id").Where(column+" BETWEEN 1 AND ?", s.Now()).Order(column).Limit(50).Scan(ctx)
		}
	}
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
					err = (&reporting{txn: tx, account: account}).raiseAlarms(&current[i])
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}
