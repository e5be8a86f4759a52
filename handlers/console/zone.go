package console

import (
	"regexp"
	"strings"
	"time"
	_ "time/tzdata"
)

// zoneCookie is set by the console's script, to the browser's time zone.
const zoneCookie = "sealpost_zone"

// zone returns the user's time zone, or UTC without JavaScript.
func (c *requestContext) zone() *time.Location {
	if cookie, err := c.r.Cookie(zoneCookie); err == nil {
		if zone, known := zoneNamed(cookie.Value); known {
			return zone
		}
	}
	return time.UTC
}

var (
	// zoneName rejects other spellings of a zone file's path.
	zoneName  = regexp.MustCompile(`^[A-Z][\w+-]*(/[A-Z][\w+-]*){0,2}$`)
	wordStart = regexp.MustCompile(`(^|[/_-])[a-z]`)
)

// zoneNamed also accepts "europe/berlin" and "utc". Go has no list of zones to search, so the few names with irregular
// letter case, such as Europe/Isle_of_Man, must be exact.
func zoneNamed(name string) (zone *time.Location, known bool) {
	capitalised := wordStart.ReplaceAllStringFunc(strings.ToLower(name), strings.ToUpper)
	for _, spelling := range []string{name, capitalised, strings.ToUpper(name)} {
		if !zoneName.MatchString(spelling) || spelling == "Local" {
			continue
		}
		if zone, err := time.LoadLocation(spelling); err == nil {
			return zone, true
		}
	}
	return nil, false
}
