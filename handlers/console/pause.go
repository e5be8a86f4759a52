package console

import (
	"cmp"
	"errors"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// These handlers serve the pause of a webhook, of an account and of the installation. The path says which.

// pauseForm returns the form without values, and the traffic that it is about.
func (c *requestContext) pauseForm() (form views.PauseForm, traffic models.Traffic, err error) {
	if traffic, err = c.traffic(); err != nil {
		return form, nil, err
	}
	var account int64
	switch {
	case c.underAdmin():
		form.Scope = models.InstallationScope
		form.Back = c.accountPath("/admin/deliveries")
	case c.id() == "":
		account = c.account().ID
		form.Scope = models.AccountScope
		form.Back = c.accountPath("/service-webhooks")
	default:
		account = c.account().ID
		form.Scope = models.WebhookScope
		if form.Webhook, err = c.tenant.Webhook(c.ctx, c.id()); err != nil {
			return form, nil, err
		}
		form.Back = views.WebhookPath(form.Webhook.UID)
	}
	all, err := traffic.Pauses(c.ctx)
	form.Current = all.On(account, form.Webhook.ID)
	return form, traffic, err
}

func pauseSet(c *requestContext) error {
	form, traffic, err := c.pauseForm()
	if err != nil {
		return err
	}
	form.Reason = form.Current.Reason
	if until := form.Current.Until(); until != 0 {
		form.Until = until.Std().In(c.zone()).Format("2006-01-02 15:04")
	}
	if c.posted() {
		form.Until, form.Reason = c.field("until"), c.field("reason")
		if err = c.setPause(traffic, form); err == nil {
			return c.redirect(form.Back)
		}
	}
	return c.showForm(err, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.PausePage(form)
	})
}

func (c *requestContext) setPause(traffic models.Traffic, form views.PauseForm) (err error) {
	in := models.PauseInput{Reason: form.Reason}
	if in.Before, err = c.pauseShown(); err != nil {
		return err
	}
	zone, err := timetext.Zone(cmp.Or(c.field("zone"), c.zone().String())) // the one that the form has named
	if err != nil {
		return models.InvalidField("zone", "%s", err)
	}
	if nilIfBlank(form.Until) != nil {
		in.Until, err = timetext.ParseFuture(form.Until, c.Store.Now().Std().In(zone))
	}
	if errors.Is(err, timetext.ErrUnreadable) {
		return models.InvalidField("until", "enter a time like 18:00 or 2026-03-04 09:15, or a length like 2 hours")
	}
	if err != nil {
		return models.InvalidField("until", "%s", err)
	}
	_, err = traffic.Pause(c.ctx, c.id(), in)
	return err
}

// pauseShown returns when the pause that the page has shown was set. It is nil for a request from a script.
func (c *requestContext) pauseShown() (*models.Time, error) {
	shown, err := optionalNumber[int64](views.PausedAtField, c.field(views.PausedAtField))
	return (*models.Time)(shown), err
}

func pauseLift(c *requestContext) error {
	form, traffic, err := c.pauseForm()
	if err != nil {
		return err
	}
	shown, err := c.pauseShown()
	if err != nil {
		return err
	}
	back := localPath(cmp.Or(c.field("next"), form.Back))
	switch err := traffic.Resume(c.ctx, c.id(), shown); {
	case models.Is(err, models.Conflict) || models.Is(err, models.Forbidden):
		return c.redirectWithFlash(back, views.Flash{Message: "Nothing was resumed, because " + err.Error() + ".", Refused: true})
	case err != nil:
		return err
	case form.Current.CreatedAt == 0:
		return c.redirectWithMessage(back, "That pause had ended already.")
	}
	return c.redirectWithMessage(back, "You lifted the pause.")
}

// pausesInForce returns those that concern the page. It works without them.
func (c *requestContext) pausesInForce() (all models.Pauses) {
	if c.tenant != nil {
		all, _ = c.tenant.Pauses(c.ctx)
	} else if traffic, err := c.Store.AllTraffic(c.caller); err == nil {
		all, _ = traffic.Pauses(c.ctx)
	}
	return all
}
