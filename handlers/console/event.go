package console

import "github.com/sealpost/sealpost/views"

func eventList(c *call) error {
	events, err := c.tenant.Events(c.ctx, c.page())
	return c.show(views.EventsPage(events), err)
}

func eventShow(c *call) error {
	event, err := c.tenant.Event(c.ctx, c.id())
	if err != nil {
		return err
	}
	fates, err := c.tenant.Fates(c.ctx, event)
	return c.show(views.EventPage(event, fates), err)
}
