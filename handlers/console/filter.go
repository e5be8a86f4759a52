package console

import (
	"cmp"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func (c *requestContext) eventFilter() (f models.EventFilter, err error) {
	f = models.EventFilter{Text: c.query("q"), Type: c.query("type"), Outcome: models.State(c.query("outcome"))}
	f.Since, f.Until, err = c.period()
	return f, models.JoinProblems(err, f.Check())
}

func (c *requestContext) deliveryFilter(webhook string) (f models.DeliveryFilter, err error) {
	f = models.DeliveryFilter{
		WebhookID:   cmp.Or(webhook, c.query("webhook")),
		State:       models.State(c.query("state")),
		Type:        c.query("type"),
		Status:      c.query("status"),
		Text:        c.query("q"),
		Attempts:    models.AttemptKind(c.query("attempts")),
		OperationID: c.query("operation"),
	}
	f.Since, f.Until, err = c.period()
	return f, models.JoinProblems(err, f.Check())
}

// filteredTraffic returns the page's deliveries and the URL's filter.
func (c *requestContext) filteredTraffic(webhook string) (models.Traffic, models.DeliveryFilter, error) {
	filter, err := c.deliveryFilter(webhook)
	if err != nil {
		return nil, filter, err
	}
	traffic, err := c.traffic()
	return traffic, filter, err
}

// describeFilter adds the filter's webhook, unless that is deleted or the page is about all accounts.
func (c *requestContext) describeFilter(filter models.DeliveryFilter) views.DescribedFilter {
	described := views.DescribedFilter{DeliveryFilter: filter}
	if filter.WebhookID != "" && !c.underAdmin() {
		described.Webhook, _ = c.tenant.Webhook(c.ctx, filter.WebhookID) // the page shows its id instead
	}
	return described
}

// showFiltered renders a page that has a filter bar, with the errors in its filters, if any.
func (c *requestContext) showFiltered(page templ.Component, filterErr error) (err error) {
	if !c.htmx() && c.filters.Types == nil { // htmx never replaces the bar
		if c.filters.Types, err = c.offeredTypes(nil); err != nil {
			return err
		}
	}
	if c.refreshing() && filterErr != nil {
		return filterErr
	}
	return c.showForm(filterErr, func(p views.Problem) templ.Component {
		c.filters.Problem = p
		return page
	})
}
