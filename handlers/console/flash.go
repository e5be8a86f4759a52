package console

import (
	"encoding/json"
	"time"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// A flash is a message for the page after a redirect. A user's is in a signed and encrypted cookie. A visitor's is stored
// with the visit, so that it needs no cookie and cannot appear in a tab of another visit.
const (
	flashCookie = "sealpost_flash"
	flashLife   = time.Minute
)

type visitFlash struct {
	views.Flash
	Until models.Time
}

func (c *requestContext) setFlash(flash views.Flash) error {
	if c.visit != nil {
		c.visitFlash = flash
		return c.storeVisitFlash(*c.visit, flash)
	}
	cookie := c.cookie(flashCookie)
	cookie.Values["message"] = flash.Message
	cookie.Values["secret"] = flash.Secret
	cookie.Values["user"] = c.caller.UserID
	cookie.Values["readable"] = flash.Readable
	cookie.Values["refused"] = flash.Refused
	cookie.Options.MaxAge = int(flashLife.Seconds())
	return cookie.Save(c.r, c.w)
}

// redirectWithSecret is redirectWithMessage that also shows a secret, once. Because of the redirect, a reload neither shows the secret
// again nor resubmits the form.
func (c *requestContext) redirectWithSecret(to, message, secret string) error {
	return c.redirectWithFlash(to, views.Flash{Message: message, Secret: secret})
}

// redirectWithWebhookSecret is reveal for a webhook's secret.
func (c *requestContext) redirectWithWebhookSecret(w models.Webhook, to, message, secret string) error {
	return c.redirectWithFlash(to, views.Flash{Message: message, Secret: secret, Readable: w.SecretReadable()})
}

func (c *requestContext) redirectWithFlash(to string, flash views.Flash) error {
	if err := c.setFlash(flash); err != nil {
		return err
	}
	return c.redirect(to)
}

func (c *requestContext) takeFlash() (flash views.Flash) {
	if c.visit != nil {
		return c.takeVisitFlash()
	}
	cookie := c.cookie(flashCookie)
	if cookie.IsNew {
		return flash
	}
	flash.Message, _ = cookie.Values["message"].(string)
	flash.Readable, _ = cookie.Values["readable"].(bool)
	flash.Refused, _ = cookie.Values["refused"].(bool)
	// A replayed form sets this cookie again, even if another user has signed in since, so check whose secret it is. Cookies
	// from older nodes have no user.
	if user, named := cookie.Values["user"].(int64); c.caller.Role != "" && (!named || user == c.caller.UserID) {
		flash.Secret, _ = cookie.Values["secret"].(string)
	}
	c.dropCookie(cookie)
	return flash
}

func (c *requestContext) storeVisitFlash(visit models.Visit, flash views.Flash) error {
	encoded, err := json.Marshal(visitFlash{Flash: flash, Until: c.Store.Now().Add(flashLife)})
	if err != nil {
		return err
	}
	return c.Store.LeaveFlash(c.ctx, visit, encoded)
}

// takeVisitFlash ignores errors. The flash then stays stored for a later page.
func (c *requestContext) takeVisitFlash() views.Flash {
	if c.caller.Role == "" {
		return views.Flash{}
	}
	var kept visitFlash
	encoded, err := c.Store.TakeFlash(c.ctx, *c.visit)
	if err != nil || json.Unmarshal(encoded, &kept) != nil || kept.Until < c.Store.Now() {
		return views.Flash{}
	}
	return kept.Flash
}
