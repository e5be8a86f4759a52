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

func eventErase(c *call) error {
	back := views.EventPath(c.id())
	if c.posted() {
		if err := c.tenant.EraseEvent(c.ctx, c.id()); err != nil {
			return err
		}
		return c.done(back, "The event's data was erased.")
	}
	event, err := c.tenant.Event(c.ctx, c.id())
	stays := "The record of each delivery stays."
	if len(event.Fact) > 0 {
		stays = "The record of each delivery stays, and so does the certificate's own page."
	}
	return c.show(views.ConfirmPage(views.Confirmation{
		Title: "Erase the data of this " + event.Type + " event?",
		Consequence: "Its data is removed from the event, its attempts and their responses, the test inboxes and the search. " +
			"What still waits is not sent. " + stays + " This cannot be undone.",
		Button: "Erase data",
		Back:   back,
	}), err)
}
