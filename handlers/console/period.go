package console

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// period parses the time filter, and records in c.filters what its fields should show. Times are in the URL's zone, or
// else in UTC, so that a link means the same to everyone.
func (c *requestContext) period() (since, until time.Time, err error) {
	key := c.query("range")
	if !c.r.URL.Query().Has("range") && c.query("since")+c.query("until") != "" {
		key = views.CustomPeriod
	}
	c.filters.Period = key
	if key == "" {
		return since, until, nil
	}
	zone, err := timetext.Zone(cmp.Or(c.query("zone"), "UTC"))
	if err != nil {
		return since, until, models.InvalidField("zone", "there is no time zone %.60q", c.query("zone"))
	}
	if key == views.CustomPeriod {
		return c.customPeriod(zone)
	}
	preset := slices.IndexFunc(views.Periods, func(p views.Period) bool { return p.Key == key })
	if preset < 0 {
		return since, until, models.InvalidField("range", "choose one from the list")
	}
	since, until = views.Periods[preset].Bounds(c.Store.Now().Std().In(zone))
	return since, until, nil
}

var (
	hasMinutes = regexp.MustCompile(`\d:\d\d`)
	hasSeconds = regexp.MustCompile(`\d:\d\d:\d\d`)
)

// customPeriod parses since and until. An end date includes that whole day. An end time from the form includes that whole
// minute, and is the next such time after the start if it names no day.
func (c *requestContext) customPeriod(zone *time.Location) (since, until time.Time, err error) {
	now := c.Store.Now().Std().In(zone)
	from := timetext.Complete(c.query("since"), now, now)
	since, sinceErr := httpx.Time("since", from, zone)
	to := timetext.Complete(c.query("until"), now, cmp.Or(since, now).In(zone))
	until, untilErr := httpx.Time("until", to, zone)
	if !until.IsZero() && until.Before(since) { // as in "23:00" to "01:00"
		to = timetext.Complete(c.query("until"), now, since.In(zone).AddDate(0, 0, 1))
		until, untilErr = httpx.Time("until", to, zone)
	}
	switch {
	case until.IsZero():
	case isDate(to):
		until = until.AddDate(0, 0, 1)
	case c.query("range") == views.CustomPeriod && hasMinutes.MatchString(to) && !hasSeconds.MatchString(to):
		until = until.Add(time.Minute)
	}
	lastMinute := until
	if !until.IsZero() && until.Second() == 0 {
		lastMinute = until.Add(-time.Minute)
	}
	c.filters.Since = c.timeField(c.query("since"), since, isDate(from), zone)
	c.filters.Until = c.timeField(c.query("until"), lastMinute, isDate(to), zone)
	err = models.JoinProblems(sinceErr, untilErr)
	if err == nil && !until.IsZero() && !since.Before(until) {
		err = models.InvalidField("until", "enter a time that is after the start")
	}
	return since, until, err
}

func isDate(text string) bool {
	_, err := timetext.Parse(text)
	return errors.Is(err, timetext.ErrDateOnly)
}

// timeField converts a filter's time to the user's zone, because the form will submit it with that zone.
func (c *requestContext) timeField(typed string, read time.Time, date bool, zone *time.Location) string {
	if read.IsZero() || date && zone.String() == c.zone().String() {
		return typed
	}
	if read.Second() == 0 {
		return read.In(c.zone()).Format("2006-01-02 15:04")
	}
	return read.In(c.zone()).Format(time.DateTime)
}
