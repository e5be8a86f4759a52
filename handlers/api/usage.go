package api

import (
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type usage struct {
	Account    string `json:"account"`
	Day        string `json:"day" format:"date" doc:"A UTC day"`
	Events     int64  `json:"events" doc:"The events that were stored, without tests and idempotent repeats"`
	Deliveries int64  `json:"deliveries" doc:"One for each webhook that one of those events matched. A resend adds none"`
	Attempts   int64  `json:"attempts" doc:"The attempts that began on this day, with retries and resends and without tests"`
}

func usageOf(u models.Usage) usage {
	return usage{Account: u.AccountKey, Day: u.Date().Format(time.DateOnly), Events: u.Events, Deliveries: u.Deliveries, Attempts: u.Attempts}
}

// UsageQuery is exported so that huma sees its fields inside accountUsageQuery.
type UsageQuery struct {
	Since  string `query:"since" doc:"A UTC date such as 2026-03-01, or a time with its zone. A day is listed whole if any of it is in the period"`
	Until  string `query:"until" doc:"Likewise, but not included: March is since=2026-03-01&until=2026-04-01"`
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"1000"`
	Cursor string `query:"cursor" doc:"The next_cursor of the page before"`
}

func (q UsageQuery) page() models.PageRequest {
	return models.PageRequest{Cursor: q.Cursor, Limit: q.Limit}
}

func (q UsageQuery) period() (models.UsagePeriod, error) {
	since, sinceErr := httpx.Time("since", q.Since, time.UTC)
	until, untilErr := httpx.Time("until", q.Until, time.UTC)
	return models.UsagePeriod{Since: since, Until: until}, models.JoinProblems(sinceErr, untilErr)
}

type accountUsageQuery struct {
	InAccount
	UsageQuery
}

func listUsage(c *requestContext, p *accountUsageQuery, _ none) (list[usage], error) {
	period, err := p.period()
	if err != nil {
		return list[usage]{}, err
	}
	page, err := c.tenant.Usage(c.ctx, period, p.page())
	return listOf(page, usageOf), err
}

func listGlobalUsage(c *requestContext, p *UsageQuery, _ none) (list[usage], error) {
	period, err := p.period()
	if err != nil {
		return list[usage]{}, err
	}
	page, err := c.Store.Usage(c.ctx, c.caller, period, p.page())
	return listOf(page, usageOf), err
}
