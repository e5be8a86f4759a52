package timetext

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	fromNow = regexp.MustCompile(`(?i)^(?:in |for )?(\d{1,4}) ?(m|mins?|minutes?|h|hrs?|hours?|d|days?)$`)
	units   = map[byte]time.Duration{'m': time.Minute, 'h': time.Hour, 'd': 24 * time.Hour}
)

// ParseFuture is Complete and ParseIn for a time that is meant to lie ahead, in now's zone. A time of day that has passed is
// tomorrow's, and a date without a year that is long past is next year's. It also takes a length, such as "2 hours".
func ParseFuture(text string, now time.Time) (time.Time, error) {
	if m := fromNow.FindStringSubmatch(trim(text)); m != nil {
		n, _ := strconv.Atoi(m[1]) // the pattern takes only digits
		return now.Add(time.Duration(n) * units[strings.ToLower(m[2])[0]]), nil
	}
	t, err := ParseIn(Complete(text, now, now), now.Location())
	switch {
	case err != nil || t.After(now):
		return t, err
	case t.Before(now.AddDate(0, -6, 0)):
		return ParseIn(Complete(text, now.AddDate(1, 0, 0), now), now.Location())
	}
	return ParseIn(Complete(text, now, now.AddDate(0, 0, 1)), now.Location())
}
