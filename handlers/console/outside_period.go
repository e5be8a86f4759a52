package console

import (
	"time"

	"github.com/sealpost/sealpost/models"
)

// A text search that finds nothing in its period runs again without the period, so that the page can point to a match at
// another time. The "yesterday" of a support ticket is often in another time zone, or wrong.

// emptyInPeriod reports whether a text search with a period has finished on its first page without a result.
func (c *requestContext) emptyInPeriod(found int, next string) bool {
	return found == 0 && next == "" && c.query("cursor") == "" && c.query("q") != "" && c.filters.Period != ""
}

// findEventOutsidePeriod sets Filters.OtherMatch. page is the result of find(filter).
func (c *requestContext) findEventOutsidePeriod(page models.Page[models.Event], filter models.EventFilter, find func(models.EventFilter) (models.Page[models.Event], error)) (err error) {
	if !c.emptyInPeriod(len(page.Items), page.Next) {
		return nil
	}
	filter.Since, filter.Until = time.Time{}, time.Time{}
	if page, err = find(filter); len(page.Items) > 0 {
		c.filters.OtherMatch = page.Items[0].CreatedAt
	}
	return err
}

// findEvents loads the page of events that the URL asks for, and sets Filters.OtherMatch.
func (c *requestContext) findEvents(filter models.EventFilter) (models.Page[models.Event], error) {
	find := func(f models.EventFilter) (models.Page[models.Event], error) {
		return c.tenant.FindEvents(c.ctx, f, c.pageRequest())
	}
	page, err := find(filter)
	if err != nil {
		return page, err
	}
	return page, c.findEventOutsidePeriod(page, filter, find)
}

// findDeliveries is findEvents for deliveries.
func (c *requestContext) findDeliveries(traffic models.Traffic, filter models.DeliveryFilter) (models.Page[models.Delivery], error) {
	page, err := traffic.DeliveriesStep(c.ctx, filter, c.pageRequest())
	if err != nil || !c.emptyInPeriod(len(page.Items), page.Next) {
		return page, err
	}
	filter.Since, filter.Until = time.Time{}, time.Time{}
	other, err := traffic.DeliveriesStep(c.ctx, filter, models.PageRequest{Limit: 1})
	if len(other.Items) > 0 {
		c.filters.OtherMatch = other.Items[0].CreatedAt
	}
	return page, err
}
