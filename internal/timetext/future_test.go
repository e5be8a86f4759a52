package timetext

import (
	"testing"
	"time"
)

func TestParseFutureTakesTheNextSuchTime(t *testing.T) {
	now := time.Date(2026, 12, 31, 15, 0, 0, 0, time.UTC)
	for typed, want := range map[string]string{
		"18:00": "2026-12-31 18:00", " 6PM ": "2026-12-31 18:00", "6 am": "2027-01-01 06:00", "tomorrow 18:00": "2027-01-01 18:00",
		"1 Jan 06:00": "2027-01-01 06:00", "2 hours": "2026-12-31 17:00", "In 90 min": "2026-12-31 16:30", "1d": "2027-01-01 15:00",
		// These are left in the past, for the caller to refuse.
		"today 09:00": "2026-12-31 09:00", "30 Dec 06:00": "2026-12-30 06:00", "2025-01-01 06:00": "2025-01-01 06:00",
	} {
		if got, err := ParseFuture(typed, now); err != nil || got.Format("2006-01-02 15:04") != want {
			t.Errorf("%q gives %s, %v; want %s", typed, got, err, want)
		}
	}
}
