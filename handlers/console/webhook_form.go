package console

import (
	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func webhookNew(c *call) error {
	form := formOf(models.DefaultWebhook())
	form.Unsigned = false
	return c.showWebhookForm(form, nil)
}

func webhookEdit(c *call, w models.Webhook) error { return c.showWebhookForm(formOf(w), nil) }

// webhookSave takes every button of the form. Two of them only show it again, changed.
func webhookSave(c *call) error {
	form := c.typedWebhook()
	switch c.field("step") {
	case "preview":
		return c.showWebhookForm(form, nil)
	case "inbox":
		url, err := c.tenant.OfferInbox(c.ctx)
		if err == nil {
			form.URL = url
		}
		return c.showWebhookForm(form, err)
	}
	in, unreadable := inputOf(form)
	if unreadable != nil { // the fields that could be read may be wrong too
		return c.showWebhookForm(form, models.JoinProblems(unreadable, c.tenant.CheckWebhook(c.ctx, form.ID, in)))
	}
	if form.ID != "" {
		if _, err := c.tenant.UpdateWebhook(c.ctx, form.ID, in); err != nil {
			return c.showWebhookForm(form, err)
		}
		return c.done(views.WebhookPath(form.ID), "The changes were saved.")
	}
	w, secret, err := c.tenant.CreateWebhook(c.ctx, in)
	switch {
	case err != nil:
		return c.showWebhookForm(form, err)
	case secret == "":
		return c.done(views.WebhookPath(w.UID), "The webhook was added. Its requests are not signed.")
	}
	return c.reveal(views.WebhookPath(w.UID), "The webhook was added. The receiver verifies requests with this secret.", secret)
}

func (c *call) showWebhookForm(form views.WebhookForm, refusal error) (err error) {
	if form.Catalogue, err = c.Store.EventTypes(c.ctx, c.caller); err != nil {
		return err
	}
	if form.Domains, err = c.tenant.Domains(c.ctx); err != nil {
		return err
	}
	certificates, err := c.tenant.Certificates(c.ctx, "", models.PageRequest{Limit: models.MaxPageSize})
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		form.Certificates = certificates.Items
		form.Problem = p
		return views.WebhookFormPage(form)
	})
}
