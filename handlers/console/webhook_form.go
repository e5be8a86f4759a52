package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func webhookNew(c *call) error {
	form := formOf(models.DefaultWebhook())
	form.Unsigned = false
	form.Formats = c.settings.Offered()
	form.Format = c.settings.Preferred().Name
	return c.showWebhookForm(form, nil)
}

func webhookEdit(c *call, w models.Webhook) error {
	form := formOf(w)
	form.Formats = c.formatsBeside(w.Wire())
	return c.showWebhookForm(form, nil)
}

// formatsBeside lists the offered formats and a webhook's own, which it may always keep.
func (c *call) formatsBeside(own *formats.Format) []*formats.Format {
	return slices.DeleteFunc(c.settings.KnownFormats(), func(f *formats.Format) bool { return f.Name != own.Name && !c.settings.Offers(f) })
}

// settleFormat fills in a posted form's formats. It refuses one that the form does not offer.
func (c *call) settleFormat(form *views.WebhookForm) error {
	own := c.settings.Preferred()
	if form.ID != "" {
		w, err := c.tenant.Webhook(c.ctx, form.ID)
		if err != nil {
			return err
		}
		own = w.Wire()
	}
	form.Formats = c.formatsBeside(own)
	chosen, offered := formats.Find(form.Formats, cmp.Or(strings.TrimSpace(form.Format), own.Name))
	if !offered {
		form.Format = own.Name
		return models.InvalidField("format", "choose one of the formats that are offered")
	}
	form.Format = chosen.Name
	if chosen.Unsigned() { // the form hides these
		form.Signing = string(models.SigningHMAC)
		form.Secret = ""
	}
	return nil
}

// webhookSave takes every button of the form. Two of them only show it again, changed.
func webhookSave(c *call) error {
	form := c.typedWebhook()
	badFormat := c.settleFormat(&form)
	if badFormat != nil && !models.Is(badFormat, models.Invalid) {
		return badFormat
	}
	switch c.field("step") {
	case "preview":
		form.Previewing = true
		return c.showWebhookForm(form, nil)
	case "inbox":
		url, err := c.tenant.OfferInbox(c.ctx)
		if err == nil {
			form.URL = url
		}
		return c.showWebhookForm(form, err)
	}
	in, unreadable := inputOf(form)
	if badFormat != nil || unreadable != nil { // the fields that could be read may be wrong too
		return c.showWebhookForm(form, models.JoinProblems(badFormat, unreadable, c.tenant.CheckWebhook(c.ctx, form.ID, in)))
	}
	if form.ID != "" {
		return c.updateWebhook(form, in)
	}
	return c.createWebhook(form, in)
}

func (c *call) updateWebhook(form views.WebhookForm, in models.WebhookInput) error {
	w, err := c.tenant.UpdateWebhook(c.ctx, form.ID, in)
	switch {
	case err != nil:
		return c.showWebhookForm(form, err)
	case w.NewSecret != "":
		return c.revealSecret(w, views.WebhookPath(w.UID), "The changes were saved. The receiver now verifies requests with this secret.", w.NewSecret)
	case w.Signing() == models.SigningEd25519:
		return c.done(views.WebhookPath(w.UID), "The changes were saved. The public key is in the webhook's settings.")
	}
	return c.done(views.WebhookPath(w.UID), "The changes were saved.")
}

func (c *call) createWebhook(form views.WebhookForm, in models.WebhookInput) error {
	w, secret, err := c.tenant.CreateWebhook(c.ctx, in)
	switch {
	case err != nil:
		return c.showWebhookForm(form, err)
	case w.Signing() == models.SigningEd25519:
		return c.done(views.WebhookPath(w.UID)+"/verify", "The webhook was added. The receiver verifies requests with the public key below.")
	case w.Wire().Chat:
		return c.done(views.WebhookPath(w.UID), "The webhook was added. Send a test to see it in "+w.Wire().Title+".")
	case secret == "":
		return c.done(views.WebhookPath(w.UID), "The webhook was added. Its requests are not signed.")
	}
	return c.revealSecret(w, views.WebhookPath(w.UID), "The webhook was added. The receiver verifies requests with this secret.", secret)
}

func (c *call) showWebhookForm(form views.WebhookForm, refusal error) (err error) {
	if form.Catalogue, err = c.offeredTypes(form.Wire()); err != nil {
		return err
	}
	if form.Trial, err = c.tryWebhook(form); err != nil {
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
