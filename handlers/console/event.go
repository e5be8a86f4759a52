package console

import (
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func eventList(c *call) error {
	var events models.Page[models.Event]
	filter, err := c.eventFilter()
	if err == nil {
		events, err = c.tenant.FindEvents(c.ctx, filter, c.page())
	}
	if c.appending() {
		return c.show(views.EventRows(events), err)
	}
	return c.showFiltered(views.EventsPage(events), err)
}

func eventShow(c *call) error {
	event, err := c.tenant.DescribedEvent(c.ctx, c.id())
	if err != nil {
		return err
	}
	fates, err := c.tenant.Fates(c.ctx, event)
	return c.show(views.EventPage(event, fates), err)
}
