package console

import (
	"cmp"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/views"
)

var (
	namedDay  = regexp.MustCompile(`\b(today|yesterday)\b`)
	namedTime = regexp.MustCompile(`(?:^|\s)(\d\d?:\d\d(?::\d\d)?(?: ?(?i:[ap]m))?(?: [A-Z]{2,3}[TC])?)\b`)
	// otherDay matches a date or a day of the week, which a time of day must not be taken away from.
	otherDay = regexp.MustCompile(`(?i)\d[./-]\d\d?[./-]\d|\b(mon|tues|wednes|thurs|fri|satur|sun)day\b|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]* \d|\d(st|nd|rd|th|\.)? (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)`)
)

// aroundNamedTime is how far a search looks on each side of the time in a ticket, which is seldom exact.
const aroundNamedTime = time.Hour

// setNamedPeriod sets a query's time filter to the day or the time of day that a sentence names, in now's zone.
func setNamedPeriod(query url.Values, sentence string, now time.Time) {
	const layout = "2006-01-02 15:04"
	day := namedDay.FindString(strings.ToLower(sentence))
	switch at, named := findNamedTime(sentence, day, now); {
	case named:
		query.Set("range", views.CustomPeriod)
		query.Set("since", at.Add(-aroundNamedTime).Format(layout))
		query.Set("until", at.Add(aroundNamedTime).Format(layout))
	case day != "":
		query.Set("range", day)
		query.Del("since")
		query.Del("until")
	default:
		return
	}
	query.Set("zone", now.Location().String())
}

// findNamedTime returns a sentence's one time of day, on the named day or else the last time that it came round.
func findNamedTime(sentence, day string, now time.Time) (at time.Time, found bool) {
	clocks := namedTime.FindAllStringSubmatch(sentence, 2)
	if len(clocks) != 1 || otherDay.MatchString(sentence) {
		return at, false
	}
	at, err := timetext.ParseIn(timetext.Complete(cmp.Or(day, "today")+" "+clocks[0][1], now, now), now.Location())
	if day == "" && at.After(now) {
		at = at.AddDate(0, 0, -1)
	}
	return at.In(now.Location()), err == nil
}
