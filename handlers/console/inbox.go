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

type inboxForm struct {
	Status string `edit:"status"`
}

func formOfInbox(inbox models.Inbox) inboxForm { return inboxForm{strconv.Itoa(inbox.Status)} }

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
	drawFrom(c, formOfInbox(inbox))
	return c.showForm(refusal, func(p views.Problem) templ.Component { return views.InboxPage(inbox, requests, webhooks, p) })
}

func inboxSave(c *call) error {
	inbox, _, err := c.tenant.Inbox(c.ctx, c.id())
	if err != nil {
		return err
	}
	form := inboxForm{c.field("status")}
	if conflict := merge(c, &form, formOfInbox(inbox)); conflict != nil {
		return c.showInbox(conflict)
	}
	status, err := optionalNumber[int]("status", form.Status)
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

// inboxDelete asks again if the webhooks that use the inbox are not those that the question named.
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
