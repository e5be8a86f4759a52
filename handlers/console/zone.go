package console

import (
	"regexp"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // for a machine without the zones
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
	// zoneName rejects other spellings of a zone file's path, each of which would add an entry to loadedZones.
	zoneName    = regexp.MustCompile(`^[A-Z][\w+-]*(/[A-Z][\w+-]*){0,2}$`)
	loadedZones sync.Map
)

func zoneNamed(name string) (zone *time.Location, known bool) {
	if loaded, found := loadedZones.Load(strings.ToLower(name)); found {
		return loaded.(*time.Location), true
	}
	if !zoneName.MatchString(name) || name == "Local" {
		return nil, false
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, false
	}
	loadedZones.Store(strings.ToLower(name), zone)
	return zone, true
}
