package console

import (
	"regexp"
	"sync"
	"time"
	_ "time/tzdata" // for a machine without the zones
)

// zoneCookie is set by the console's script, to the browser's time zone.
const zoneCookie = "sealpost_zone"

// zone is the reader's time zone. Without a script it is UTC.
func (c *call) zone() *time.Location {
	if cookie, err := c.r.Cookie(zoneCookie); err == nil {
		if zone, known := zoneNamed(cookie.Value); known {
			return zone
		}
	}
	return time.UTC
}

var (
	// zoneName gives each zone one spelling, which bounds the zones that are kept.
	zoneName    = regexp.MustCompile(`^UTC$|^[A-Z][A-Za-z]+(/[A-Z][\w+-]*){1,2}$`)
	loadedZones sync.Map
)

func zoneNamed(name string) (zone *time.Location, known bool) {
	if loaded, found := loadedZones.Load(name); found {
		return loaded.(*time.Location), true
	}
	if !zoneName.MatchString(name) {
		return nil, false
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, false
	}
	loadedZones.Store(name, zone)
	return zone, true
}
