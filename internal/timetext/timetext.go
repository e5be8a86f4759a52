// Package timetext parses times in the many forms that people and tools write, and rejects ambiguous ones.
//
// Other parsers silently take an unknown zone for UTC, and 03/04 for March. Here each of those is an error that names the
// cause. No error contains the input.
package timetext

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	ErrUnreadable  = errors.New("expected an RFC 3339 time, like 2026-03-04T09:15:02Z")
	ErrNoZone      = errors.New("the time has no time zone; add Z for UTC or an offset, like 2026-03-04T09:15:02+01:00")
	ErrDateOnly    = errors.New("the date has no time of day and no time zone; write it like 2026-03-04T00:00:00Z")
	ErrZoneName    = errors.New("the time zone's name is unknown or has several meanings; give an offset, like 2026-03-04T09:15:02+01:00")
	ErrOffset      = errors.New("an offset of three digits could be minutes, or hours and minutes; write it like 2026-03-04T09:15:02+01:00")
	ErrDayOrMonth  = errors.New("the day and the month could be either way round; write the year first, like 2026-03-04T09:15:02Z")
	ErrClockChange = errors.New("the clocks there change at that time; give an offset, like 2026-03-04T09:15:02+01:00")
	ErrNoSuchTime  = errors.New("there is no such date or time of day")
)

// Parse parses a time that includes its zone.
func Parse(text string) (time.Time, error) { return ParseIn(text, nil) }

// ParseIn is like Parse, but uses the assumed zone for a time without one. A date alone is then its midnight.
func ParseIn(text string, assumed *time.Location) (time.Time, error) {
	m := bracketed.FindStringSubmatch(trim(text))
	if m == nil {
		return parseUnbracketed(text, assumed)
	}
	before, inside := m[1], m[2]
	if before == "" { // as in a web server's log
		return parseUnbracketed(inside, assumed)
	}
	// JavaScript, Java and mail name the zone after its offset. Without an offset, the name is all there is.
	t, err := parseUnbracketed(before, nil)
	if errors.Is(err, ErrNoZone) {
		return parseUnbracketed(before+" "+inside, nil)
	}
	return t, err
}

var (
	bracketed = regexp.MustCompile(`^(.*?) ?[(\[]([^()\[\]]*)[)\]]$`)
	// ianaZone is a zone such as Europe/Paris, after a time.
	ianaZone = regexp.MustCompile(`^(.*:\d\d.*) ([A-Za-z]+/[A-Za-z_/-]+)$`)
)

func parseUnbracketed(text string, assumed *time.Location) (time.Time, error) {
	m := ianaZone.FindStringSubmatch(trim(text))
	if m == nil {
		return parsePlain(text, assumed)
	}
	t, err := parsePlain(m[1], nil) // an offset takes precedence over the zone's name
	if !errors.Is(err, ErrNoZone) {
		return t, err
	}
	zone, err := Zone(m[2])
	if err != nil {
		return time.Time{}, ErrZoneName
	}
	return parseWallClock(m[1], zone)
}

func parsePlain(text string, assumed *time.Location) (time.Time, error) {
	text = normalize(text)
	if t, ok := parseUnix(text); ok {
		return t, nil
	}
	timeOfDay, rest, hasClock := cutTimeOfDay(text)
	day, err := parseDate(rest)
	if err != nil {
		return time.Time{}, err
	}
	if !hasClock && assumed == nil {
		return time.Time{}, ErrDateOnly
	}
	zone, err := parseZone(timeOfDay.zone, assumed)
	if err != nil {
		return time.Time{}, err
	}
	if !day.valid() || !timeOfDay.valid() {
		return time.Time{}, ErrNoSuchTime
	}
	return time.Date(day.year, day.month, day.day, timeOfDay.hour, timeOfDay.minute, timeOfDay.second, timeOfDay.nanos, zone), nil
}

// parseWallClock rejects a time that the zone's clocks skip or show twice.
func parseWallClock(text string, zone *time.Location) (time.Time, error) {
	wall, err := parsePlain(text, time.UTC)
	if err != nil {
		return time.Time{}, err
	}
	t := time.Date(wall.Year(), wall.Month(), wall.Day(), wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), zone)
	shows := func(t time.Time) bool { return t.Format(time.DateTime) == wall.Format(time.DateTime) }
	if !shows(t) || shows(t.Add(-time.Hour)) || shows(t.Add(time.Hour)) {
		return time.Time{}, ErrClockChange
	}
	return t, nil
}

// Flag is a time on the command line.
type Flag struct{ time.Time }

func (f *Flag) UnmarshalText(text []byte) (err error) {
	f.Time, err = Parse(string(text))
	return err
}

var (
	// decoration is what tools write around a time: openssl's label and Go's monotonic reading.
	decoration = regexp.MustCompile(`^NOT ?(AFTER|BEFORE) ?[=:]| M=[+-][\d.]+$`)
	// dottedClock is a time of day as Oracle writes it.
	dottedClock = regexp.MustCompile(`(\d{4} \d\d?)\.(\d\d)\.(\d\d)\b`)
	// exponent is how Java prints a large double.
	exponent = regexp.MustCompile(`^\d\.\d+E\+?\d\d?$`)
	// compact is ISO 8601's basic form, and ASN.1's, which has no T.
	compact = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)?([.,]\d+)?( ?[Z+-].*)?$`)
	// unix matches a Unix time with ten digits of seconds (2001 or later), optionally in milli-, micro- or nanoseconds,
	// bare or in .NET's /Date(…)/.
	unix = regexp.MustCompile(`^(?:@|\\?/DATE\()?(\d{10})((?:\d{3}){0,3})(?:\.(\d+))?(?:(?:[+-]\d{4})?\)\\?/)?$`)
)

var oddCharacters = strings.NewReplacer("\ufeff", "", "\u200e", "", "\u2212", "-")

// trim leaves single spaces, and no quotes around the text.
func trim(text string) string {
	return strings.Trim(strings.Join(strings.Fields(oddCharacters.Replace(text)), " "), `"' `)
}

// normalize converts text to upper case, drops its decoration, and rewrites compact forms with separators.
func normalize(text string) string {
	text = strings.ToUpper(trim(text))
	text = strings.TrimSpace(decoration.ReplaceAllString(text, ""))
	text = dottedClock.ReplaceAllString(text, "$1:$2:$3")
	if exponent.MatchString(text) {
		value, _ := strconv.ParseFloat(text, 64) // the pattern allows nothing out of range
		return strconv.FormatFloat(value, 'f', -1, 64)
	}
	if m := compact.FindStringSubmatch(text); m != nil && (strings.Contains(text, "T") || m[6] != "") {
		return m[1] + "-" + m[2] + "-" + m[3] + "T" + m[4] + ":" + m[5] + ":" + cmp.Or(m[6], "00") + m[7] + m[8]
	}
	return text
}

func parseUnix(text string) (time.Time, bool) {
	m := unix.FindStringSubmatch(text)
	if m == nil {
		return time.Time{}, false
	}
	seconds, _ := strconv.ParseInt(m[1], 10, 64) // ten digits
	return time.Unix(seconds, int64(nanoseconds(m[2]+m[3]))).UTC(), true
}

// nanoseconds reads the digits after a decimal point.
func nanoseconds(fraction string) int { return number((fraction + "000000000")[:9]) }

// number parses digits that a pattern has matched. It returns 0 for "".
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
