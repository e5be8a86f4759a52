package console

import (
	"net/http"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func alertList(c *requestContext) error { return c.showAlerts(nil) }

func (c *requestContext) showAlerts(formErr error) error {
	addresses, err := c.tenant.AlertAddresses(c.ctx)
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component { return views.AlertsPage(addresses, c.postedAddress(), p) })
}

func (c *requestContext) postedAddress() models.AlertAddressInput {
	in := models.AlertAddressInput{Email: c.field("email")}
	if c.caller.Can(models.Administer) { // the link goes out in the platform's name
		in.ReturnURL = c.field("return_url")
	}
	return in
}

func alertAdd(c *requestContext) error {
	address, err := c.tenant.AddAlertAddress(c.ctx, c.postedAddress())
	switch {
	case err != nil:
		return c.showAlerts(err)
	case address.Confirmed():
		return c.redirectWithMessage(c.accountPath("/alerts"), address.Email+" already receives the alerts.")
	}
	return c.redirectWithMessage(c.accountPath("/alerts"), "A link is on its way to "+address.Email+". Alerts start once it has been confirmed there.")
}

func alertRemove(c *requestContext) error {
	if err := c.tenant.RemoveAlertAddress(c.ctx, c.id()); err != nil {
		return err
	}
	return c.redirectWithMessage(c.accountPath("/alerts"), "The address was removed.")
}

// alertLinkShow shows a page with a button, so that a mail scanner that opens the link changes nothing.
func alertLinkShow(page func(models.AlertAddress) templ.Component) handler {
	return func(c *requestContext) error {
		address, err := c.Store.AlertAddressOfLink(c.ctx, c.r.PathValue("token"))
		return c.showToRecipient(page(address), err)
	}
}

func alertConfirm(c *requestContext) error {
	if err := c.Store.ConfirmAlertAddress(c.ctx, c.r.PathValue("token")); err != nil {
		return c.showToRecipient(nil, err)
	}
	return c.redirect(c.r.URL.Path)
}

func alertUnsubscribe(c *requestContext) error {
	err := c.Store.Unsubscribe(c.ctx, c.r.PathValue("token"))
	return c.showToRecipient(views.MessagePage("The alerts have stopped", "Your address was removed."), err)
}

// showToRecipient is show for someone who followed a link in an e-mail. The usual 404 page would point them to the sign-in
// form, which they cannot use.
func (c *requestContext) showToRecipient(page templ.Component, err error) error {
	if models.Is(err, models.NotFound) {
		c.render(http.StatusNotFound, views.MessagePage("This link no longer works", err.Error()))
		return nil
	}
	return c.show(page, err)
}
