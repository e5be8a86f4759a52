package storage

import "time"

// Time is microseconds since 1970, which both databases store and compare alike. 0 means never.
type Time int64

// TimeOf converts a time. The zero time becomes 0.
func TimeOf(t time.Time) Time {
	if t.IsZero() {
		return 0
	}
	return Time(t.UnixMicro())
}

// Std converts back, to UTC.
func (t Time) Std() time.Time {
	if t == 0 {
		return time.Time{}
	}
	return time.UnixMicro(int64(t)).UTC()
}

// Add returns the time d later.
func (t Time) Add(d time.Duration) Time { return t + Time(d.Microseconds()) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t-u) * time.Microsecond }

// Instant checks a time that a caller gave. The zero time stands for none.
func (p *Problems) Instant(field string, t time.Time) Time {
	if year := t.UTC().Year(); !t.IsZero() && (t.Unix() < 1 || year > 9999) {
		p.Addf(field, "enter a time after 1970-01-01T00:00:00Z and before the year 10000")
	}
	return TimeOf(t)
}

// MessageTime is the layout of a time in an e-mail or an error.
const MessageTime = "2 Jan 2006 15:04 UTC"
