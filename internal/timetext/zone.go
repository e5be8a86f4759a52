package timetext

import (
	"errors"
	"regexp"
	"strings"
	"time"
	_ "time/tzdata" // the server may have no zone files
)

var ErrUnknownZone = errors.New("there is no such time zone; give an IANA name, like Europe/Berlin")

var (
	// zoneName rejects other spellings of a zone file's path.
	zoneName = regexp.MustCompile(`^[A-Z][\w+-]*(/[A-Z][\w+-]*){0,2}$`)
	zoneWord = regexp.MustCompile(`[a-z][a-z\d]*`)
)

// irregularWords are the words of zone names that are not simply capitalised. Go has no list of zones to search.
var irregularWords = strings.Fields(`au es of BajaNorte BajaSur ComodRivadavia DeNoronha DumontDUrville EasterIsland McMurdo
	ACT CET CHAT CST6CDT EET EST EST5EDT GB GMT GMT0 HST IN LHI MET MST MST7MDT NSW NZ PRC PST8PDT ROC ROK SU UCT US UTC WET`)

func spellZoneWord(lower string) string {
	for _, word := range irregularWords {
		if strings.EqualFold(word, lower) {
			return word
		}
	}
	return strings.ToUpper(lower[:1]) + lower[1:]
}

// Zone returns the zone with an IANA name, which may be in any letter case and have spaces in place of underscores. The
// result's String is the proper spelling.
func Zone(name string) (*time.Location, error) {
	name = strings.ReplaceAll(trim(name), " ", "_")
	// The name as it was given is for a zone that is newer than irregularWords.
	for _, spelling := range []string{zoneWord.ReplaceAllStringFunc(strings.ToLower(name), spellZoneWord), name} {
		if !zoneName.MatchString(spelling) || spelling == "Local" {
			continue
		}
		if zone, err := time.LoadLocation(spelling); err == nil {
			return zone, nil
		}
	}
	return nil, ErrUnknownZone
}
