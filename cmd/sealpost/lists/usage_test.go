package lists_test

import (
	"net/url"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

// Usage outlives the tables, so its rows come from the store, all at once.

type usageDay struct {
	models.Usage
	layout string
}

func (u usageDay) key() string     { return u.Date().Format(u.layout) }
func (u usageDay) at() models.Time { return models.TimeOf(u.Date()) }

func usageWhere(f *fixture, layout string, keep func(models.Usage) bool) (days []usageDay) {
	all, err := f.s.Store.Usage(f.Context(), operator, models.UsagePeriod{}, models.PageRequest{})
	Must(f, err)
	for _, u := range where(all.Items, keep) {
		days = append(days, usageDay{u, layout})
	}
	return days
}

func usageOfAccount(layout string) expectedRows[usageDay] {
	return ofAccount(func(f *fixture, a *account) []usageDay {
		return usageWhere(f, layout, func(u models.Usage) bool { return u.AccountID == a.ID })
	})
}

var (
	accountUsage = usageOfAccount(time.DateOnly)
	shownUsage   = usageOfAccount("2 Jan 2006")

	wholeUsage expectedRows[usageDay] = func(f *fixture) (path, []usageDay) {
		return path{}, usageWhere(f, time.DateOnly, func(models.Usage) bool { return true })
	}

	usagePeriod = filter[usageDay]{parameters: "since until", generate: func(f *fixture, query url.Values, rows []usageDay) func(usageDay) bool {
		since := randomTime(f, rows)
		until := since.Add(seeded.Pick(f.r, time.Microsecond, time.Hour, 24*time.Hour, 20_000*time.Hour))
		query.Set("since", since.Format(time.RFC3339Nano))
		query.Set("until", until.Format(time.RFC3339Nano))
		return func(u usageDay) bool { return u.Date().AddDate(0, 0, 1).After(since) && u.Date().Before(until) }
	}}
	// usageDays is always set, because the console's default depends on the month.
	usageDays = filter[usageDay]{parameters: "since until", always: true, generate: func(f *fixture, query url.Values, rows []usageDay) func(usageDay) bool {
		first := randomTime(f, rows).Truncate(24 * time.Hour)
		last := first.AddDate(0, 0, seeded.Pick(f.r, 0, 1, 900))
		query.Set("since", first.Format(time.DateOnly))
		query.Set("until", last.Format(time.DateOnly))
		return func(u usageDay) bool { return !u.Date().Before(first) && !u.Date().After(last) }
	}}
	// anyUsageDays leaves out no account, because idle ones are listed too.
	anyUsageDays = filter[*account]{parameters: "since until", generate: func(f *fixture, query url.Values, _ []*account) func(*account) bool {
		usageDays.generate(f, query, nil)
		return func(*account) bool { return true }
	}}
)
