package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func webhookNew(c *requestContext) error {
	form := webhookFormOf(models.DefaultWebhook())
	form.Unsigned = false
	form.Formats = c.settings.Offered()
	form.Format = c.settings.Preferred().Name
	return c.showWebhookForm(form, nil)
}

func webhookEdit(c *requestContext, w models.Webhook) error {
	form := webhookFormOf(w)
	form.Stored = c.Store.Fingerprints(w)
	recordOriginal(c, form)
	form.Formats = c.offeredFormatsWith(w.Wire())
	return c.showWebhookForm(form, nil)
}

// offeredFormatsWith lists the offered formats plus the webhook's current one, which it may keep even if that is not offered.
func (c *requestContext) offeredFormatsWith(own *formats.Format) []*formats.Format {
	return slices.DeleteFunc(c.settings.KnownFormats(), func(f *formats.Format) bool { return f.Name != own.Name && !c.settings.Offers(f) })
}

// resolveFormat sets a posted form's Format and Formats. It rejects a format that is neither offered nor the webhook's
// current one.
func (c *requestContext) resolveFormat(form *views.WebhookForm, own *formats.Format) error {
	form.Formats = c.offeredFormatsWith(own)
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

func (c *requestContext) postedWebhook() views.WebhookForm {
	form := readForm[views.WebhookForm](c)
	form.ID = c.id()
	form.ScopeType = cmp.Or(form.ScopeType, scope.All)
	noTypesGiven := c.field("types") == "" && c.field("event_types") == "" && c.field("more_types") == ""
	form.AllTypes = c.field("types") == "all" || noTypesGiven
	form.Types = slices.Concat(form.Types, splitList(c.field("more_types")))
	return form
}

func webhookAdd(c *requestContext) error {
	form := c.postedWebhook()
	formatErr := c.resolveFormat(&form, c.settings.Preferred())
	if c.field("step") != "" {
		return c.redisplayWebhookForm(form)
	}
	in, err := c.parseWebhookForm(form, formatErr)
	if err != nil {
		return c.showWebhookForm(form, err)
	}
	return c.createWebhook(form, in)
}

func webhookSave(c *requestContext, w models.Webhook) error {
	form, stored := c.postedWebhook(), webhookFormOf(w)
	stored.Stored = c.Store.Fingerprints(w)
	// The form does not always have these two controls.
	form.Format = cmp.Or(strings.TrimSpace(form.Format), stored.Format)
	form.Signing = cmp.Or(form.Signing, stored.Signing)
	var conflict error
	if c.field("step") == "" {
		conflict = merge(c, &form, stored)
	}
	form.InboxDeleted = w.InboxDeleted && form.URL == w.URL
	formatErr := c.resolveFormat(&form, w.Wire())
	if c.field("step") != "" {
		return c.redisplayWebhookForm(form)
	}
	in, err := c.parseWebhookForm(form, formatErr)
	if err = cmp.Or(conflict, err); err != nil {
		return c.showWebhookForm(form, err)
	}
	in.Before = &w
	in.SignAgain = stored.Unsigned && !form.Unsigned
	return c.updateWebhook(form, in)
}

// redisplayWebhookForm handles the preview and test inbox buttons, which render the form again without saving.
func (c *requestContext) redisplayWebhookForm(form views.WebhookForm) error {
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

// parseWebhookForm parses the form. If that fails, it adds the store's validation errors, so that the user sees all errors
// at once.
func (c *requestContext) parseWebhookForm(form views.WebhookForm, formatErr error) (models.WebhookInput, error) {
	in, parseErr := webhookInputOf(form)
	if formatErr == nil && parseErr == nil {
		return in, nil
	}
	return in, models.JoinProblems(formatErr, parseErr, c.tenant.CheckWebhook(c.ctx, form.ID, in))
}

func (c *requestContext) updateWebhook(form views.WebhookForm, in models.WebhookInput) error {
	w, err := c.tenant.UpdateWebhook(c.ctx, form.ID, in)
	switch {
	case err != nil:
		return c.showWebhookForm(form, err)
	case w.NewSecret != "":
		return c.redirectWithWebhookSecret(w, views.WebhookPath(w.UID), "The changes were saved. The receiver now verifies requests with this secret.", w.NewSecret)
	case w.Signing() == models.SigningEd25519:
		return c.redirectWithMessage(views.WebhookPath(w.UID), "The changes were saved. The public key is in the webhook's settings.")
	}
	return c.redirectWithMessage(views.WebhookPath(w.UID), "The changes were saved.")
}

func (c *requestContext) createWebhook(form views.WebhookForm, in models.WebhookInput) error {
	w, secret, err := c.tenant.CreateWebhook(c.ctx, in)
	switch {
	case err != nil:
		return c.showWebhookForm(form, err)
	case w.Signing() == models.SigningEd25519:
		return c.redirectWithMessage(views.WebhookPath(w.UID)+"/verify", "The webhook was added. The receiver verifies requests with the public key below.")
	case w.Wire().Chat:
		return c.redirectWithMessage(views.WebhookPath(w.UID), "The webhook was added. Send a test to see it in "+w.Wire().Title+".")
	case secret == "":
		return c.redirectWithMessage(views.WebhookPath(w.UID), "The webhook was added. Its requests are not signed.")
	}
	return c.redirectWithWebhookSecret(w, views.WebhookPath(w.UID), "The webhook was added. The receiver verifies requests with this secret.", secret)
}

func (c *requestContext) showWebhookForm(form views.WebhookForm, formErr error) (err error) {
	if form.Catalogue, err = c.offeredTypes(form.Wire()); err != nil {
		return err
	}
	if form.Trial, err = c.previewWebhook(form); err != nil {
		return err
	}
	if form.Domains, err = c.tenant.Domains(c.ctx); err != nil {
		return err
	}
	certificates, err := c.tenant.Certificates(c.ctx, "", models.PageRequest{Limit: models.MaxPageSize})
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Certificates = certificates.Items
		form.Problem = p
		return views.WebhookFormPage(form)
	})
}
