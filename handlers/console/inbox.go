package console

import (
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

func inboxShow(c *call) error { return c.showInbox(nil) }

func (c *call) showInbox(refusal error) error {
	inbox, requests, err := c.tenant.Inbox(c.ctx, c.id())
	if err != nil {
		return err
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component { return views.InboxPage(inbox, requests, webhooks, p) })
}

func inboxSave(c *call) error {
	status, err := optionalNumber[int]("status", c.field("status"))
	if err != nil {
		return c.showInbox(err)
	}
	if status == nil {
		return c.showInbox(models.MissingField("status"))
	}
	if _, err := c.tenant.SetInboxStatus(c.ctx, c.id(), *status); err != nil {
		return c.showInbox(err)
	}
	return c.done(views.InboxPath(c.id()), "The inbox now answers "+models.StatusLine(*status)+".")
}

func inboxDelete(c *call) error {
	if err := c.tenant.DeleteInbox(c.ctx, c.id()); err != nil {
		return err
	}
	return c.done(c.in("/inboxes"), "The inbox was deleted.")
}
