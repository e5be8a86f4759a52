package console

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// showHistory loads the deliveries that match the URL's filters, and renders the page or the fragment that htmx asks for.
func (c *requestContext) showHistory(h views.History, page func(views.History) templ.Component) error {
	if c.wantsFragment("detail") {
		err := c.loadSelected(&h)
		return c.show(views.SelectedDelivery(h), err)
	}
	filterErr := c.loadHistory(&h)
	h.Appending = c.appending()
	if h.Appending {
		return c.show(views.HistoryRows(h), filterErr)
	}
	if filterErr == nil && !c.refreshing() {
		if err := c.loadSelected(&h); err != nil {
			return err
		}
	}
	return c.showFiltered(page(h), filterErr)
}

// loadSelected reads the delivery that the URL names, or else the list's first.
func (c *requestContext) loadSelected(h *views.History) error {
	id := c.query("selected")
	if id == "" && len(h.Page.Items) > 0 {
		id = h.Page.Items[0].UID()
	}
	d, err := c.listedDelivery(id)
	if models.Is(err, models.NotFound) {
		return nil
	}
	h.Selected = &d
	return err
}

func (c *requestContext) listedDelivery(id string) (d models.DeliveryDetail, err error) {
	tenant := c.tenant
	if c.underAdmin() {
		if tenant, err = c.Store.TenantOf(c.ctx, c.caller, id); err != nil {
			return d, err
		}
	}
	return tenant.Delivery(c.ctx, id)
}

// loadHistory loads a page of deliveries. With the parameter "pin", the page starts at that row and leaves out newer ones,
// so that a refresh does not move rows that someone is working with.
func (c *requestContext) loadHistory(h *views.History) error {
	traffic, filter, err := c.filteredTraffic(h.Webhook)
	if err != nil {
		return err
	}
	h.Page, err = c.findDeliveries(traffic, filter)
	if err != nil {
		return err
	}
	h.Filtered = views.Narrowed(c.r.URL.Query()) && !filter.Empty()
	if h.Filtered && !c.appending() {
		h.Total, h.TotalIsExact = len(h.Page.Items), h.Page.Next == ""
		searchStopped := filter.Text != "" && h.Page.Reached != 0 // QuickTotal would stop at the same place
		if c.query("cursor") != "" || h.Page.Next != "" && !searchStopped {
			if h.Total, h.TotalIsExact, err = traffic.QuickTotal(c.ctx, filter); err != nil {
				return err
			}
		}
	}
	pin := c.query("pin")
	h.Pinned = pin != "" && len(h.Page.Items) > 0 && h.Page.Items[0].CursorAt() != pin
	if h.Pinned {
		h.Page, err = traffic.DeliveriesStep(c.ctx, filter, models.PageRequest{Cursor: pin})
	}
	return err
}

func deliveryList(c *requestContext) error {
	if c.underAdmin() {
		return c.showHistory(views.History{}, views.DeliveriesPage)
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return err
	}
	return c.showHistory(views.History{Webhooks: webhooks}, views.DeliveriesPage)
}

func deliveryShow(c *requestContext) error {
	d, err := c.tenant.Delivery(c.ctx, c.id())
	return c.show(views.DeliveryPage(d), err)
}

func attemptBody(c *requestContext) error {
	d, err := c.tenant.Delivery(c.ctx, c.id())
	if err != nil {
		return err
	}
	for _, a := range d.History {
		if strconv.Itoa(a.Number) == c.r.PathValue("number") {
			if c.query("as") == "text" { // a browser would reformat application/json
				c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			} else {
				c.w.Header().Set("Content-Type", "application/json")
				c.w.Header().Set("Content-Disposition", `attachment; filename="body.json"`)
			}
			_, _ = c.w.Write(a.RequestBody())
			return nil
		}
	}
	return models.Errorf(models.NotFound, "this delivery has no such attempt")
}

func deliveryResend(c *requestContext) error {
	back := cmp.Or(c.field("next"), views.DeliveryPath(c.id()))
	if c.field(views.CancelledField) == "" {
		return c.resend(back, c.id())
	}
	switch d, err := c.tenant.Delivery(c.ctx, c.id()); {
	case err != nil:
		return err
	case !d.Cancelled:
		return c.redirectWithFlash(localPath(back), views.Flash{Message: "Someone has brought it back since the page was loaded.", Refused: true})
	}
	if err := c.tenant.ResendEvenIfCancelled(c.ctx, c.id()); err != nil {
		return err
	}
	return c.redirectWithMessage(localPath(back), "You brought this delivery back, and resent it.")
}

func deliveryResendMany(c *requestContext) error {
	chosen := slices.Compact(slices.Sorted(slices.Values(c.r.PostForm["delivery"])))
	if len(chosen) == 0 {
		return c.redirectWithFlash(localPath(c.field("next")), views.Flash{Message: "Tick the deliveries to resend first.", Refused: true})
	}
	return c.resend(c.field("next"), chosen...)
}

// resend resends deliveries and redirects to back. The message is in the past tense, because it stays on the page while
// the deliveries' states refresh.
func (c *requestContext) resend(back string, deliveries ...string) error {
	shown := map[string]int{}
	for _, id := range deliveries {
		if attempts, err := strconv.Atoi(c.field(views.AttemptsField + id)); err == nil {
			shown[id] = attempts
		}
	}
	resent, err := c.tenant.ResendShown(c.ctx, shown, deliveries...)
	if models.Is(err, models.Conflict) || models.Is(err, models.Forbidden) {
		return c.redirectWithFlash(localPath(back), views.Flash{Message: "Nothing was resent, because " + err.Error() + ".", Refused: true})
	}
	if err != nil {
		return err
	}
	message := "You resent " + views.CountDeliveries(resent) + "."
	switch arrived := len(deliveries) - resent; {
	case resent == 0:
		message = "Nothing was resent, because what you chose has been delivered since the page was loaded."
	case arrived > 0:
		message += " The other " + views.CountDeliveries(arrived) + " had succeeded since the page was loaded."
	case c.id() != "":
		message = "You resent this delivery."
	}
	return c.redirectWithMessage(localPath(back), message)
}
