package console

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func (c *call) eventFilter() (f models.EventFilter, err error) {
	f = models.EventFilter{Text: c.query("q"), Type: c.query("type"), Outcome: models.State(c.query("outcome"))}
	f.Since, f.Until, err = c.period()
	return f, err
}

func (c *call) deliveryFilter(webhook string) (f models.DeliveryFilter, err error) {
	f = models.DeliveryFilter{
		WebhookID: cmp.Or(webhook, c.query("webhook")),
		State:     models.State(c.query("state")),
		Type:      c.query("type"),
		Status:    c.query("status"),
		Text:      c.query("q"),
		Attempts:  models.AttemptKind(c.query("attempts")),
	}
	f.Since, f.Until, err = c.period()
	return f, err
}

// showFiltered shows a list, or its filter bar with what is wrong in it.
func (c *call) showFiltered(page templ.Component, refusal error) (err error) {
	if !c.htmx() && c.filters.Types == nil { // the bar itself is never replaced
		if c.filters.Types, err = c.Store.EventTypes(c.ctx, c.caller); err != nil {
			return err
		}
	}
	if c.refreshing() && refusal != nil {
		return refusal
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		c.filters.Problem = p
		return page
	})
}

// period reads the time filter, and notes what its fields are to show. Its times are in the zone that
// the URL names, or else in UTC, so that a link means the same to everyone.
func (c *call) period() (since, until time.Time, err error) {
	key := c.query("range")
	if !c.r.URL.Query().Has("range") && c.query("since")+c.query("until") != "" {
		key = views.CustomPeriod
	}
	c.filters.Period = key
	if key == "" {
		return since, until, nil
	}
	zone, known := zoneNamed(cmp.Or(c.query("zone"), "UTC"))
	if !known {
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

func (c *call) customPeriod(zone *time.Location) (since, until time.Time, err error) {
	since, sinceErr := httpx.Time("since", c.query("since"), zone)
	until, untilErr := httpx.Time("until", c.query("until"), zone)
	if !until.IsZero() && isDate(c.query("until")) {
		until = until.AddDate(0, 0, 1) // the whole of that day
	}
	c.filters.Since = c.timeField(c.query("since"), since, zone)
	c.filters.Until = c.timeField(c.query("until"), until, zone)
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

// timeField returns the text that means the same in the reader's zone, which the form will send back.
func (c *call) timeField(typed string, read time.Time, zone *time.Location) string {
	if read.IsZero() || isDate(typed) && zone.String() == c.zone().String() {
		return typed
	}
	if read.Second() == 0 {
		return read.In(c.zone()).Format("2006-01-02 15:04")
	}
	return read.In(c.zone()).Format(time.DateTime)
}
