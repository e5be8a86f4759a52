package certificates

import (
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	expiryNotice = 30 * 24 * time.Hour
	// ExpirySweep is how often reports.ExpireTask runs.
	ExpirySweep = time.Minute
)

// leadTime is how long before expiry an alarm fires: the certificate's lifetime divided by divisor, and at most limit.
type leadTime struct {
	divisor int64
	limit   time.Duration
}

// ACME clients renew with a third of the lifetime left, or 30 days. Both alarms fire well after that.
var (
	firstOverdue  = leadTime{divisor: 4, limit: 21 * 24 * time.Hour}
	secondOverdue = leadTime{divisor: 12, limit: 7 * 24 * time.Hour}
)

func (c Certificate) alarmTime(l leadTime) storage.Time {
	share := (c.ExpiresAt - c.IssuedAt) / storage.Time(l.divisor) // a Duration overflows for a lifetime of centuries
	return c.ExpiresAt - min(share, storage.Time(l.limit.Microseconds()))
}

// OverdueFrom returns when the certificate's renewal becomes overdue, or 0 if the certificate is not in force or its
// lifetime is unknown.
func (c Certificate) OverdueFrom() storage.Time {
	if !c.InForce() || c.ExpiresAt <= c.IssuedAt {
		return 0
	}
	return c.alarmTime(firstOverdue)
}

// Overdue reports whether a working ACME client would have renewed the certificate by now.
func (c Certificate) Overdue(now storage.Time) bool {
	return c.OverdueFrom() != 0 && c.OverdueFrom() <= now
}

// planAlarms sets the alarm times of a newly issued certificate. It skips the "expiring" alarm if the certificate has
// already expired, or if its whole lifetime is within expiryNotice.
func planAlarms(c Certificate, now storage.Time) Certificate {
	c.AlarmAt = c.ExpiresAt
	if c.ExpiresAt > now && c.ExpiresAt.Sub(c.IssuedAt) > expiryNotice {
		c.AlarmAt = c.ExpiresAt.Add(-expiryNotice)
	}
	c.OverdueAt = c.OverdueFrom()
	return c
}

// TakeAlarms returns the kinds of alarm that are due, in order, and the record with its next alarm times.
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
	if second := c.alarmTime(secondOverdue); second > now {
		c.OverdueAt = second
	}
	return c, append(kinds, formats.CertRenewalOverdue)
}
