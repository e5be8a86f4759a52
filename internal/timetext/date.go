package timetext

import (
	"regexp"
	"strings"
	"time"
)

type date struct {
	year  int
	month time.Month
	day   int
}

func (d date) valid() bool {
	year, month, day := time.Date(d.year, d.month, d.day, 0, 0, 0, 0, time.UTC).Date()
	return d == date{year, month, day}
}

var (
	// filler matches the words to ignore: a weekday, the ending of "4th", the "at" before a time.
	filler    = regexp.MustCompile(`^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|(\d)(?:ST|ND|RD|TH)\b| AT$`)
	separator = regexp.MustCompile(`[ ,./-]+`)

	yearFirst      = regexp.MustCompile(`^(\d{4}) (\d\d?|[A-Z]+) (\d\d?)$`)
	dayFirst       = regexp.MustCompile(`^(\d\d?) ([A-Z]+) (\d{4})$`)
	monthFirst     = regexp.MustCompile(`^([A-Z]+) (\d\d?) (\d{4})$`)
	shortYear      = regexp.MustCompile(`^[A-Z]+, (\d\d?)[ -]([A-Z]{3})[ -](\d\d)$`)
	ambiguousOrder = regexp.MustCompile(`^(\d\d?) (\d\d?) (\d{4})$`)
)

// parseDate reads a date whose year has four digits, or two in the old dates of mail and HTTP.
func parseDate(text string) (date, error) {
	if m := shortYear.FindStringSubmatch(text); m != nil {
		year, _ := time.Parse("06", m[3]) // two digits
		return dateOf(year.Format("2006"), m[2], m[1])
	}
	text = strings.TrimSpace(separator.ReplaceAllString(filler.ReplaceAllString(text, "$1"), " "))
	if m := yearFirst.FindStringSubmatch(text); m != nil {
		return dateOf(m[1], m[2], m[3])
	}
	if m := dayFirst.FindStringSubmatch(text); m != nil {
		return dateOf(m[3], m[2], m[1])
	}
	if m := monthFirst.FindStringSubmatch(text); m != nil {
		return dateOf(m[3], m[1], m[2])
	}
	m := ambiguousOrder.FindStringSubmatch(text)
	if m == nil {
		return date{}, ErrUnreadable
	}
	switch first, second := number(m[1]), number(m[2]); {
	case first > 12, first == second:
		return dateOf(m[3], m[2], m[1])
	case second > 12:
		return dateOf(m[3], m[1], m[2])
	}
	return date{}, ErrDayOrMonth
}

// dateOf takes the month as a number, or as three or more letters of its English name.
func dateOf(year, month, day string) (date, error) {
	if month[0] <= '9' {
		return date{number(year), time.Month(number(month)), number(day)}, nil
	}
	for m := time.January; m <= time.December; m++ {
		if len(month) >= 3 && strings.HasPrefix(strings.ToUpper(m.String()), month) {
			return date{number(year), m, number(day)}, nil
		}
	}
	return date{}, ErrUnreadable
}
