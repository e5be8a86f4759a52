package views

import "time"

// Period is a stretch of time that a list can be narrowed to.
type Period struct {
	Key, Label string
	// Bounds takes the current time in the user's zone. A zero time is an open end.
	Bounds func(now time.Time) (since, until time.Time)
}

// Periods lists the presets of the time filter.
var Periods = []Period{
	{"1h", "Last hour", last(time.Hour)},
	{"24h", "Last 24 hours", last(day)},
	{"today", "Today", calendarDay(0)},
	{"yesterday", "Yesterday", calendarDay(-1)},
	{"7d", "Last 7 days", last(7 * day)},
	{"30d", "Last 30 days", last(30 * day)},
}

// CustomPeriod is the key of the choice that has its own two fields.
const CustomPeriod = "custom"

const day = 24 * time.Hour

func last(length time.Duration) func(time.Time) (since, until time.Time) {
	return func(now time.Time) (since, until time.Time) { return now.Add(-length), time.Time{} }
}

func calendarDay(offset int) func(time.Time) (since, until time.Time) {
	return func(now time.Time) (since, until time.Time) {
		year, month, today := now.Date()
		midnight := func(day int) time.Time { return time.Date(year, month, day, 0, 0, 0, 0, now.Location()) }
		return midnight(today + offset), midnight(today + offset + 1)
	}
}
