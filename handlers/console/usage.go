package console

import (
	"time"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func usageShow(c *requestContext) (err error) {
	page, period, periodErr := c.usagePeriod()
	if page.Webhooks, err = c.tenant.WebhookLimit(c.ctx); err != nil {
		return err
	}
	if periodErr == nil {
		page.Rows, periodErr = c.tenant.Usage(c.ctx, period, models.PageRequest{})
	}
	return c.showForm(periodErr, func(p views.Problem) templ.Component {
		c.filters.Problem = p
		return views.UsagePage(page)
	})
}

func usageTotals(c *requestContext) error {
	page, period, err := c.usagePeriod()
	if err == nil {
		page.Rows, err = c.Store.UsageTotals(c.ctx, c.caller, period, c.pageRequest())
	}
	return c.showForm(err, func(p views.Problem) templ.Component {
		c.filters.Problem = p
		return views.UsageTotalsPage(page)
	})
}

// usagePeriod parses the first and the last UTC day. Without either, the period is this month.
func (c *requestContext) usagePeriod() (page views.Usage, period models.UsagePeriod, err error) {
	page.First, page.Last = c.query("since"), c.query("until")
	if page.First == "" && page.Last == "" {
		page.First, page.Last = views.UsageMonth(c.Store.Now(), 0)
	}
	first, firstErr := httpx.Time("since", page.First, time.UTC)
	last, lastErr := httpx.Time("until", page.Last, time.UTC)
	period.Since = first
	if !last.IsZero() {
		period.Until = last.Truncate(24 * time.Hour).Add(24 * time.Hour)
	}
	if err = models.JoinProblems(firstErr, lastErr); err == nil && !last.IsZero() && last.Before(first) {
		err = models.InvalidField("until", "enter a day that is not before the first")
	}
	return page, period, err
}
