package console

import (
	"regexp"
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

// zoneName rejects other spellings of a zone file's path.
var zoneName = regexp.MustCompile(`^[A-Z][\w+-]*(/[A-Z][\w+-]*){0,2}$`)

func zoneNamed(name string) (zone *time.Location, known bool) {
	if !zoneName.MatchString(name) || name == "Local" {
		return nil, false
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, false
	}
	return zone, true
}
