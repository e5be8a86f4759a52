package timetext

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

var (
	namedDay  = regexp.MustCompile(`(?i)\b(today|yesterday|tomorrow)\b`)
	clockOnly = regexp.MustCompile(`(?i)^\d\d?:\d\d(:\d\d)? ?([ap]\.?m\.?)?( [a-z_/]+)?$`)
	wholeHour = regexp.MustCompile(`(?i)(^|\s)(\d\d?) ?([ap]\.?m\b)`)
	// aroundDay is what stands between a named day and its time.
	aroundDay = regexp.MustCompile(`(?i)\bat\b|,`)
)

// Complete adds what people leave out of a time, for ParseIn. It spells out "today", "yesterday" and "tomorrow" as they are in now's
// zone, puts a time of day on the given day, and adds now's year to a date such as "18 Dec, 15:34". "6pm" becomes "6:00 pm".
func Complete(text string, now, day time.Time) string {
	text = wholeHour.ReplaceAllString(trim(text), "$1$2:00 $3")
	if name := namedDay.FindString(text); name != "" {
		days := map[string]int{"yesterday": -1, "tomorrow": 1}[strings.ToLower(name)]
		day = time.Date(now.Year(), now.Month(), now.Day()+days, 0, 0, 0, 0, time.UTC)
		return trim(day.Format(time.DateOnly) + " " + aroundDay.ReplaceAllString(strings.Replace(text, name, "", 1), " "))
	}
	if clockOnly.MatchString(text) {
		return day.Format(time.DateOnly) + " " + text
	}
	withYear := fmt.Sprint(text, " ", now.Year())
	if _, err := ParseIn(withYear, now.Location()); err != nil || yearPattern.MatchString(text) {
		return text
	}
	return withYear
}
