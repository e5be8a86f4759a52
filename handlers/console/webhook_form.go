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
	form.Stored = c.Store.Fingerprints(w)
	drawFrom(c, form)
	form.Formats = c.formatsBeside(w.Wire())
	return c.showWebhookForm(form, nil)
}

// formatsBeside lists the offered formats plus the webhook's current one, which it may keep even if that is not offered.
func (c *call) formatsBeside(own *formats.Format) []*formats.Format {
	return slices.DeleteFunc(c.settings.KnownFormats(), func(f *formats.Format) bool { return f.Name != own.Name && !c.settings.Offers(f) })
}

// settleFormat sets a posted form's Format and Formats. It rejects a format that is neither offered nor the webhook's
// current one.
func (c *call) settleFormat(form *views.WebhookForm, own *formats.Format) error {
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

func webhookAdd(c *call) error {
	form := c.typedWebhook()
	badFormat := c.settleFormat(&form, c.settings.Preferred())
	if c.field("step") != "" {
		return c.webhookStep(form)
	}
	in, err := c.checkedWebhook(form, badFormat)
	if err != nil {
		return c.showWebhookForm(form, err)
	}
	return c.createWebhook(form, in)
}

func webhookSave(c *call, w models.Webhook) error {
	form, stored := c.typedWebhook(), formOf(w)
	stored.Stored = c.Store.Fingerprints(w)
	// The form does not always have these two controls.
	form.Format = cmp.Or(strings.TrimSpace(form.Format), stored.Format)
	form.Signing = cmp.Or(form.Signing, stored.Signing)
	var conflict error
	if c.field("step") == "" {
		conflict = merge(c, &form, stored)
	}
	form.InboxDeleted = w.InboxDeleted && form.URL == w.URL
	badFormat := c.settleFormat(&form, w.Wire())
	if c.field("step") != "" {
		return c.webhookStep(form)
	}
	in, err := c.checkedWebhook(form, badFormat)
	if err = cmp.Or(conflict, err); err != nil {
		return c.showWebhookForm(form, err)
	}
	in.Before = &w
	in.SignAgain = stored.Unsigned && !form.Unsigned
	return c.updateWebhook(form, in)
}

// webhookStep handles the preview and test inbox buttons, which render the form again without saving.
func (c *call) webhookStep(form views.WebhookForm) error {
	if c.field("step") != "inbox" {
		form.Previewing = true
		return c.showWebhookForm(form, nil)
	}
	url, err := c.tenant.OfferInbox(c.ctx)
	if err == nil {
		form.URL = url
		form.InboxDeleted = false
	}
	return c.showWebhookForm(form, err)
}

// checkedWebhook parses the form. If that fails, it adds the store's validation errors, so that the user sees all errors
// at once.
func (c *call) checkedWebhook(form views.WebhookForm, badFormat error) (models.WebhookInput, error) {
	in, unreadable := inputOf(form)
	if badFormat == nil && unreadable == nil {
		return in, nil
	}
	return in, models.JoinProblems(badFormat, unreadable, c.tenant.CheckWebhook(c.ctx, form.ID, in))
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
