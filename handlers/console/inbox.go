package console

import (
	"cmp"
	"strconv"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func inboxList(c *requestContext) error {
	inboxes, err := c.tenant.Inboxes(c.ctx)
	if err != nil {
		return err
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	return c.show(views.InboxesPage(inboxes, webhooks), err)
}

// inboxShow also handles the page's form.
func inboxShow(c *requestContext) (formErr error) {
	inbox, requests, err := c.tenant.Inbox(c.ctx, c.id())
	if err != nil {
		return err
	}
	stored := views.InboxForm{Status: strconv.Itoa(inbox.Status)}
	form := stored
	recordOriginal(c, stored)
	if c.posted() {
		form.Status = c.field("status")
		if formErr = merge(c, &form, stored); formErr == nil {
			formErr = c.saveInbox(form)
		}
		if formErr == nil {
			return nil
		}
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.InboxFormPage(inbox, requests, webhooks, form)
	})
}

func (c *requestContext) saveInbox(form views.InboxForm) error {
	status, err := optionalNumber[int]("status", form.Status)
	if status == nil {
		return cmp.Or(err, models.MissingField("status"))
	}
	inbox, err := c.tenant.SetInboxStatus(c.ctx, c.id(), *status)
	if err != nil {
		return err
	}
	return c.redirectWithMessage(views.InboxPath(c.id()), "The inbox now answers "+models.StatusLine(inbox.Status)+".")
}

// inboxDelete asks again if the webhooks that use the inbox have changed since the confirmation page was rendered.
func inboxDelete(c *requestContext) error {
	inbox, _, err := c.tenant.Inbox(c.ctx, c.id())
	if err != nil {
		return err
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return err
	}
	confirmation := views.InboxDeletion(inbox, webhooks)
	var formErr error
	switch {
	case !c.posted():
	case confirmation.Agreed != "" && c.field("agreed") != confirmation.Agreed:
		formErr = models.Errorf(models.Conflict, "nothing was deleted yet, because the inbox is in use")
	default:
		if err := c.tenant.DeleteInbox(c.ctx, c.id()); err != nil {
			return err
		}
		return c.redirectWithMessage(c.accountPath("/inboxes"), "The inbox was deleted.")
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		confirmation.Problem = p
		return views.ConfirmPage(confirmation)
	})
}
