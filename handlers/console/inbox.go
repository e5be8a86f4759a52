package console

import (
	"strconv"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func inboxList(c *call) error {
	inboxes, err := c.tenant.Inboxes(c.ctx)
	if err != nil {
		return err
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	return c.show(views.InboxesPage(inboxes, webhooks), err)
}

// inboxShow also handles the page's form.
func inboxShow(c *call) (refusal error) {
	inbox, requests, err := c.tenant.Inbox(c.ctx, c.id())
	if err != nil {
		return err
	}
	stored := views.InboxForm{Status: strconv.Itoa(inbox.Status)}
	form := stored
	drawFrom(c, stored)
	if c.posted() {
		form.Status = c.field("status")
		if refusal = merge(c, &form, stored); refusal == nil {
			inbox, refusal = c.setInboxStatus(inbox, form.Status)
		}
		if refusal == nil {
			return c.done(views.InboxPath(c.id()), "The inbox now answers "+models.StatusLine(inbox.Status)+".")
		}
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.InboxFormPage(inbox, requests, webhooks, form)
	})
}

// setInboxStatus returns the changed inbox, or the unchanged one with an error.
func (c *call) setInboxStatus(inbox models.Inbox, typed string) (models.Inbox, error) {
	status, err := optionalNumber[int]("status", typed)
	if err != nil {
		return inbox, err
	}
	if status == nil {
		return inbox, models.MissingField("status")
	}
	changed, err := c.tenant.SetInboxStatus(c.ctx, inbox.UID, *status)
	if err != nil {
		return inbox, err
	}
	return changed, nil
}

// inboxDelete asks again if the webhooks that use the inbox have changed since the confirmation page was rendered.
func inboxDelete(c *call) error {
	inbox, _, err := c.tenant.Inbox(c.ctx, c.id())
	if err != nil {
		return err
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return err
	}
	question := views.InboxDeletion(inbox, webhooks)
	var refusal error
	switch {
	case !c.posted():
	case question.Agreed != "" && c.field("agreed") != question.Agreed:
		refusal = models.Errorf(models.Conflict, "nothing was deleted yet, because the inbox is in use")
	default:
		if err := c.tenant.DeleteInbox(c.ctx, c.id()); err != nil {
			return err
		}
		return c.done(c.in("/inboxes"), "The inbox was deleted.")
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		question.Problem = p
		return views.ConfirmPage(question)
	})
}
