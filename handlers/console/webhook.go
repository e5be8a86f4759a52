package console

import (
	"cmp"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func withWebhook(h func(*requestContext, models.Webhook) error) handler {
	return func(c *requestContext) error {
		w, err := c.tenant.Webhook(c.ctx, c.id())
		deleted := models.Is(err, models.NotFound) && strings.HasPrefix(c.id(), "wh_") // accountFromID has found its row
		if deleted && !c.posted() && !c.htmx() {
			flash := views.Flash{Message: "That webhook has been deleted. These are its deliveries.", Refused: true}
			return c.redirectWithFlash(views.DeliveriesOf(c.tenant.Account.Key, c.id()), flash)
		}
		if err != nil {
			return err
		}
		found, err := c.tenant.WithRecent(c.ctx, w)
		if err != nil {
			return err
		}
		return h(c, found[0])
	}
}

// webhooksWithRecent returns the account's webhooks for a page that shows their states.
func (c *requestContext) webhooksWithRecent() ([]models.Webhook, error) {
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return nil, err
	}
	return c.tenant.WithRecent(c.ctx, webhooks...)
}

func webhookList(c *requestContext) error {
	webhooks, err := c.webhooksWithRecent()
	if err != nil {
		return err
	}
	day, err := c.tenant.Activity(c.ctx, models.LastDay)
	return c.show(views.WebhooksPage(webhooks, day), err)
}

func webhookShow(c *requestContext, w models.Webhook) (err error) {
	d := views.WebhookDetail{Webhook: w}
	if d.Backlog, err = c.tenant.Backlog(c.ctx, w.UID); err != nil {
		return err
	}
	if d.DisabledBy, err = c.tenant.DisabledBy(c.ctx, w); err != nil {
		return err
	}
	if d.Types, err = c.offeredTypes(w.Wire()); err != nil {
		return err
	}
	c.filters.Types = d.Types
	if d.Unused, err = c.tenant.UnusedTypes(c.ctx, w); err != nil {
		return err
	}
	day, err := c.tenant.Activity(c.ctx, models.LastDay, w)
	if err != nil {
		return err
	}
	d.Day = day.Series
	if c.wantsFragment("head") {
		return c.show(views.WebhookPage(d), nil)
	}
	return c.showHistory(views.History{Webhook: w.UID, Webhooks: []models.Webhook{w}}, func(h views.History) templ.Component {
		d.History = h
		return views.WebhookPage(d)
	})
}

func webhookSettings(c *requestContext, w models.Webhook) error {
	return c.show(views.WebhookSettingsPage(w), nil)
}

func webhookVerify(c *requestContext, w models.Webhook) error {
	return c.show(views.WebhookVerifyPage(w), nil)
}

func webhookTest(c *requestContext) error {
	d, err := c.tenant.Test(c.ctx, cmp.Or(c.id(), c.field("webhook")), c.field("event_type"))
	if err == nil && !c.htmx() {
		return c.redirect(views.DeliveryPath(d.UID()))
	}
	c.w.Header().Set("HX-Trigger", "tested") // makes the list of deliveries refresh at once
	return c.show(views.TestResult(d), err)
}

func webhookDisable(c *requestContext) error {
	if _, err := c.tenant.UpdateWebhook(c.ctx, c.id(), models.WebhookInput{Enabled: new(false)}); err != nil {
		return err
	}
	return c.redirect(views.WebhookPath(c.id()))
}

func webhookEnable(c *requestContext, w models.Webhook) error {
	shown, err := optionalNumber[int64](views.DisabledAtField, c.field(views.DisabledAtField))
	if err != nil {
		return err
	}
	if !w.Enabled && shown != nil && models.Time(*shown) != w.DisabledAt {
		const again = "Nothing was changed, because the webhook has been disabled again since the page was loaded."
		return c.redirectWithFlash(views.WebhookPath(w.UID), views.Flash{Message: again, Refused: true})
	}
	message := "You enabled the webhook."
	if w.Enabled {
		message = "The webhook was enabled already."
	}
	if c.field("recover") != "" {
		return c.startRecovery(models.RecoverInput{Enable: true}, message+" ")
	}
	if _, err := c.tenant.UpdateWebhook(c.ctx, c.id(), models.WebhookInput{Enabled: new(true)}); err != nil {
		return err
	}
	return c.redirectWithMessage(views.WebhookPath(c.id()), message)
}

func (c *requestContext) startRecovery(in models.RecoverInput, messagePrefix string) error {
	r, err := c.tenant.RecoverWith(c.ctx, c.id(), in)
	if err != nil {
		return err
	}
	if r.Total == 0 {
		return c.redirectWithMessage(views.WebhookPath(c.id()), messagePrefix+"There was nothing to resend.")
	}
	return c.redirectWithMessage(views.WebhookPath(c.id()), messagePrefix+"You resent "+views.CountDeliveries(r.Total)+" that the webhook had missed.")
}

func webhookDelete(c *requestContext, w models.Webhook) error {
	if !c.posted() {
		return c.show(views.ConfirmPage(views.Confirmation{
			Title:  "Delete this webhook?",
			Button: "Delete webhook",
			Back:   views.WebhookPath(w.UID),
			Consequence: "Nothing more will be sent to " + w.URL + ", not even what is waiting, " +
				"and its secret will be forgotten. To stop it only for a while, pause it instead.",
		}), nil)
	}
	if err := c.tenant.DeleteWebhook(c.ctx, w.UID); err != nil {
		return err
	}
	return c.redirectWithMessage(c.accountPath("/service-webhooks"), "The webhook was deleted.")
}

func secretShow(c *requestContext, w models.Webhook) error {
	secret, err := c.tenant.ReadSecret(c.ctx, w.UID)
	if err != nil {
		return err
	}
	return c.redirectWithWebhookSecret(w, views.WebhookPath(w.UID)+"/settings", "The receiver verifies requests with this secret.", secret)
}

func secretRotate(c *requestContext, w models.Webhook) error {
	form := func(p views.Problem) templ.Component {
		return views.RotatePage(views.Rotation{
			Webhook: w,
			Secret:  c.field("secret"),
			Overlap: c.field("overlap_seconds"),
			Problem: p,
		})
	}
	overlap, err := optionalNumber[int]("overlap_seconds", c.field("overlap_seconds"))
	if err != nil || !c.posted() {
		return c.showForm(err, form)
	}
	if running := views.Overlap(w, c.Store.Now()); running != "" && c.field("agreed") != running {
		return c.showForm(models.Errorf(models.Conflict, "it was not rotated, because someone has just done so"), form)
	}
	in := models.RotateInput{OverlapSeconds: overlap, Before: &w}
	if typed := strings.TrimSpace(c.field("secret")); typed != "" {
		in.Secret = &typed
	}
	rotated, secret, err := c.tenant.RotateSecret(c.ctx, w.UID, in)
	if err != nil {
		return c.showForm(err, form)
	}
	if w.Signing() == models.SigningEd25519 {
		return c.redirectWithMessage(views.WebhookPath(w.UID)+"/settings", "The key was rotated. Give the receiver the new public key.")
	}
	return c.redirectWithWebhookSecret(rotated, views.WebhookPath(w.UID)+"/settings", "The secret was rotated. This is the new one.", secret)
}
