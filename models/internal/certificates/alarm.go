package certificates

import (
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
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
	firstOverdue  = lead{divisor: 4, limit: 21 * 24 * time.Hour}
	secondOverdue = lead{divisor: 12, limit: 7 * 24 * time.Hour}
)

func (c Certificate) before(l lead) storage.Time {
	share := (c.ExpiresAt - c.IssuedAt) / storage.Time(l.divisor) // a Duration could not hold a life of centuries
	return c.ExpiresAt - min(share, storage.Time(l.limit.Microseconds()))
}

// OverdueFrom is when the certificate's renewal counts as overdue. It is 0 if the certificate is
// not in force or its life is not known.
func (c Certificate) OverdueFrom() storage.Time {
	if !c.InForce() || c.ExpiresAt <= c.IssuedAt {
		return 0
	}
	return c.before(firstOverdue)
}

// Overdue reports whether a client that works would have renewed the certificate by now.
func (c Certificate) Overdue(now storage.Time) bool {
	return c.OverdueFrom() != 0 && c.OverdueFrom() <= now
}

// planAlarms plans the alarms of a newly issued certificate. One that lives no longer than the
// notice would be expiring from birth, and one that comes in expired is past being warned of.
func planAlarms(c Certificate, now storage.Time) Certificate {
	c.AlarmAt = c.ExpiresAt
	if c.ExpiresAt > now && c.ExpiresAt.Sub(c.IssuedAt) > expiryNotice {
		c.AlarmAt = c.ExpiresAt.Add(-expiryNotice)
	}
	c.OverdueAt = c.OverdueFrom()
	return c
}

// TakeAlarms returns the kinds of event that are due, in order, and the record with its next alarms.
func TakeAlarms(c Certificate, now storage.Time) (after Certificate, kinds []string) {
	due := func(at storage.Time) bool { return at != 0 && at <= now }
	if due(c.AlarmAt) && c.AlarmAt < c.ExpiresAt {
		c.State = CertExpiring
		c.AlarmAt = c.ExpiresAt
		kinds = append(kinds, formats.CertExpiring)
	}
	if due(c.AlarmAt) {
		c.State = CertExpired
		c.AlarmAt = 0
		kinds = append(kinds, formats.CertExpired)
	}
	if !due(c.OverdueAt) {
		return c, kinds
	}
	if !c.Overdue(now) { // it has expired, or was revoked or retired
		c.OverdueAt = c.OverdueFrom()
		return c, kinds
	}
	c.OverdueAt = 0
	if second := c.before(secondOverdue); second > now {
		c.OverdueAt = second
	}
	return c, append(kinds, formats.CertRenewalOverdue)
}
