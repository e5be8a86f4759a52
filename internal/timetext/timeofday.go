package timetext

import (
	"regexp"
	"strings"
	"time"
)

// timeOfDay is a time of day, with its zone still unparsed.
type timeOfDay struct {
	hour, minute, second, nanos int
	zone                        string
}

var (
	// The colon in front is the one in a web server's log: 04/Mar/2026:10:00:00.
	clockPattern = regexp.MustCompile(`^(.*?\d{4}:|.*?[ T_]|)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([AP])\.?M\b\.?)?(.*)$`)
	// trailingYear is where date, git and openssl put the year: after the time, on either side of the zone.
	trailingYear = regexp.MustCompile(`(^| )(\d{4})( |$)`)
	yearPattern  = regexp.MustCompile(`\d{4}`)
)

// cutTimeOfDay extracts the time of day and its zone from text, and returns the rest as the date.
func cutTimeOfDay(text string) (c timeOfDay, date string, found bool) {
	m := clockPattern.FindStringSubmatch(text)
	if m == nil {
		return timeOfDay{}, text, false
	}
	c = timeOfDay{hour: number(m[2]), minute: number(m[3]), second: number(m[4]), nanos: nanoseconds(m[5]), zone: m[7]}
	switch half := m[6]; {
	case half == "A" && c.hour == 12:
		c.hour = 0
	case half == "P" && c.hour < 12:
		c.hour += 12
	}
	date = strings.TrimRight(strings.TrimSuffix(m[1], "T"), " _:")
	if year := trailingYear.FindStringSubmatch(c.zone); year != nil && !yearPattern.MatchString(date) {
		date += " " + year[2]
		c.zone = strings.Replace(c.zone, year[0], " ", 1)
	}
	c.zone = strings.TrimSpace(c.zone)
	return c, date, true
}

// valid allows a leap second and ISO 8601's 24:00, both of which time.Date carries over.
func (c timeOfDay) valid() bool {
	endOfDay := c.hour == 24 && c.minute+c.second+c.nanos == 0
	return (c.hour < 24 || endOfDay) && c.minute < 60 && c.second <= 60
}

var (
	// An offset may come after its name, as Rails prints it, or before it, as Go does.
	offsetPattern = regexp.MustCompile(`^(?:GMT|UTC|[A-Z]{2,5} )? ?([+-])(\d\d?):?(\d\d)?(?: [A-Z]{2,5}| [+-]\d{2,4})?$`)
	// threeDigits is ambiguous: Windows means minutes, and people mean hours and minutes.
	threeDigits = regexp.MustCompile(`^[A-Z ]*[+-]\d{3}$`)
	// lostPlus is an offset whose + became a space in a URL's query.
	lostPlus    = regexp.MustCompile(`^\d\d(:?\d\d)?$`)
	namePattern = regexp.MustCompile(`^[A-Z][A-Z/_ ]*$`)
)

// zoneHours has the common names with only one meaning. CST, PST, IST and BST each have several.
var zoneHours = map[string]int{
	"Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3,
	"HKT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
	"EDT": -4, "EST": -5, "MDT": -6, "PDT": -7,
}

func parseZone(text string, assumed *time.Location) (*time.Location, error) {
	switch hours, known := zoneHours[text]; {
	case text == "" && assumed == nil:
		return nil, ErrNoZone
	case text == "":
		return assumed, nil
	case known:
		return time.FixedZone("", hours*3600), nil
	case namePattern.MatchString(text):
		return nil, ErrZoneName
	case threeDigits.MatchString(text):
		return nil, ErrOffset
	case lostPlus.MatchString(text):
		text = "+" + text
	}
	m := offsetPattern.FindStringSubmatch(text)
	if m == nil || number(m[2]) > 14 || number(m[3]) > 59 {
		return nil, ErrUnreadable
	}
	seconds := number(m[2])*3600 + number(m[3])*60
	if m[1] == "-" {
		seconds = -seconds
	}
	return time.FixedZone("", seconds), nil
}
