package console

import (
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func eventList(c *requestContext) error {
	var events models.Page[models.Event]
	filter, err := c.eventFilter()
	if err == nil {
		events, err = c.findEvents(filter)
	}
	if c.appending() {
		return c.show(views.EventRows(events), err)
	}
	return c.showFiltered(views.EventsPage(events), err)
}

func eventShow(c *requestContext) error {
	event, err := c.tenant.DescribedEvent(c.ctx, c.id())
	if err != nil {
		return err
	}
	outcomes, err := c.tenant.MatchResults(c.ctx, event)
	return c.show(views.EventPage(event, outcomes), err)
}

func eventErase(c *requestContext) error {
	back := views.EventPath(c.id())
	if c.posted() {
		if err := c.tenant.EraseEvent(c.ctx, c.id()); err != nil {
			return err
		}
		return c.redirectWithMessage(back, "The event's data was erased.")
	}
	event, err := c.tenant.Event(c.ctx, c.id())
	if err != nil {
		return err
	}
	sample, err := c.tenant.IsSample(c.ctx, event)
	return c.show(views.ConfirmPage(views.Confirmation{
		Title:       "Erase the data of this " + event.Type + " event?",
		Consequence: eraseConsequence(event, sample),
		Button:      "Erase data",
		Back:        back,
	}), err)
}

// eraseConsequence tells the user what erasing removes and what it keeps.
func eraseConsequence(e models.Event, sample bool) string {
	removed := "Its data is removed from the event, its attempts and their responses, the test inboxes and the search. What still waits is not sent."
	kept := "These stay: the event's id, type, times, channels, uid and idempotency key; the record of each delivery; "
	if sample {
		removed += " The sample that was made of it is removed too, for every account."
		kept += "the tests that were sent with the sample; "
	}
	if len(e.Fact) > 0 {
		kept += "the certificate's own page; "
	}
	return removed + " " + kept + "and whatever receivers and backups already have. This cannot be undone."
}
