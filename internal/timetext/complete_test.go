package timetext

import (
	"testing"
	"time"
)

func TestCompleteAddsTheDayOrTheYear(t *testing.T) {
	tokyo, err := Zone("Asia/Tokyo")
	if err != nil {
		t.Fatal(err)
	}
	now := time.Date(2026, 3, 1, 1, 0, 0, 0, tokyo)
	for typed, want := range map[string]string{
		"today": "2026-03-01", "Yesterday": "2026-02-28", "yesterday at 14:00": "2026-02-28 14:00", "2:00 pm, today": "2026-03-01 2:00 pm",
		"6PM": "2026-02-22 6:00 PM", "today 11 a.m.": "2026-03-01 11:00 a.m.", "tomorrow 6:00": "2026-03-02 6:00", "14:00": "2026-02-22 14:00", "14:00 UTC": "2026-02-22 14:00 UTC", "18 Dec, 15:34": "18 Dec, 15:34 2026",
		"2025-12-18 15:34": "2025-12-18 15:34", "soon": "soon", "": "",
	} {
		if got := Complete(typed, now, now.AddDate(0, 0, -7)); got != want {
			t.Errorf("%q becomes %q, want %q", typed, got, want)
		}
	}
}
