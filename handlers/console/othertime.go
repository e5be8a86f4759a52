package console

import (
	"time"

	"github.com/sealpost/sealpost/models"
)

// A search by text that finds nothing in its period looks once more without it. A ticket's
// "yesterday" is often in another time zone, or simply wrong.

// missedInPeriod reports whether the first page of a search by text, within a period, is its last and is empty.
func (c *call) missedInPeriod(found int, next string) bool {
	return found == 0 && next == "" && c.query("cursor") == "" && c.query("q") != "" && c.filters.Period != ""
}

// noteEventAtOtherTime takes the result of a search, and the function that has made it.
func (c *call) noteEventAtOtherTime(page models.Page[models.Event], filter models.EventFilter, find func(models.EventFilter) (models.Page[models.Event], error)) (err error) {
	if !c.missedInPeriod(len(page.Items), page.Next) {
		return nil
	}
	filter.Since, filter.Until = time.Time{}, time.Time{}
	if page, err = find(filter); len(page.Items) > 0 {
		c.filters.OtherMatch = page.Items[0].CreatedAt
	}
	return err
}

// findEvents is the tenant's FindEvents for the page in the URL, which also notes a match at another time.
func (c *call) findEvents(filter models.EventFilter) (models.Page[models.Event], error) {
	find := func(f models.EventFilter) (models.Page[models.Event], error) {
		return c.tenant.FindEvents(c.ctx, f, c.page())
	}
	page, err := find(filter)
	if err != nil {
		return page, err
	}
	return page, c.noteEventAtOtherTime(page, filter, find)
}

// findDeliveries is findEvents for deliveries.
func (c *call) findDeliveries(filter models.DeliveryFilter) (models.Page[models.Delivery], error) {
	page, err := c.tenant.DeliveriesStep(c.ctx, filter, c.page())
	if err != nil || !c.missedInPeriod(len(page.Items), page.Next) {
		return page, err
	}
	filter.Since, filter.Until = time.Time{}, time.Time{}
	other, err := c.tenant.DeliveriesStep(c.ctx, filter, models.PageRequest{Limit: 1})
	if len(other.Items) > 0 {
		c.filters.OtherMatch = other.Items[0].CreatedAt
	}
	return page, err
}
