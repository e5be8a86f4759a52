package reports

import (
	"context"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// raiseAlarms raises what is due and saves the certificate. The events and the next alarms commit
// together, so each fires once.
func (r *reporting) raiseAlarms(c certificates.Certificate) error {
	c, due := certificates.TakeAlarms(c, r.Now)
	for _, kind := range due {
		alarm := reporting{Tx: r.Tx, account: r.account} // no part of the report's receipt
		if err := alarm.raise(certificates.Describe(c, formats.Fact{Kind: kind, Live: true})); err != nil {
			return err
		}
	}
	for _, at := range []storage.Time{c.AlarmAt, c.OverdueAt} {
		if at == 0 || at.Sub(r.Now) >= certificates.ExpirySweep {
			continue
		}
		if _, err := r.EnqueueAt(ExpireTask{}, at); err != nil {
			return err
		}
	}
	c.UpdatedAt = r.Now
	return r.Update(&c)
}

// ExpireStep raises the events of some certificates whose alarm is due, and reports whether more may be.
func (s *Store) ExpireStep(ctx context.Context) (more bool, err error) {
	var due []certificates.Certificate
	for _, column := range []string{"alarm_at", "overdue_at"} { // one at a time, so that an index gives the order
		if len(due) == 0 && err == nil {
			err = s.core.DB.Read.NewSelect().Model(&due).Column("id", "account_id").Where(column+" BETWEEN 1 AND ?", s.core.Now()).Order(column).Limit(50).Scan(ctx)
		}
	}
	if err != nil || len(due) == 0 {
		return false, err
	}
	accounts := make([]int64, len(due))
	for i, c := range due {
		accounts[i] = c.AccountID
	}
	return true, s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		for _, candidate := range due {
			var current []certificates.Certificate // it may have been renewed or deleted since
			if err := tx.Bun.NewSelect().Model(&current).Where("id = ?", candidate.ID).Scan(tx.Ctx); err != nil {
				return err
			}
			for i := range current {
				account, err := access.FindAccount(tx.Conn, "id = ?", candidate.AccountID)
				if err == nil {
					err = (&reporting{Tx: tx, account: account}).raiseAlarms(current[i])
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// ExpireTask raises the events of certificates that are expiring or have expired.
type ExpireTask struct{}

// Kind implements storage.Task.
func (ExpireTask) Kind() string { return "expire" }
