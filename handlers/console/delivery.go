package console

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func (c *call) deliveryFilter(webhook string) (f models.DeliveryFilter, err error) {
	f = models.DeliveryFilter{
		WebhookID: cmp.Or(webhook, c.query("webhook")),
		State:     models.State(c.query("state")),
		Type:      c.query("type"),
		Status:    c.query("status"),
	}
	if f.Since, err = c.timeParam("since"); err != nil {
		return f, err
	}
	f.Until, err = c.timeParam("until")
	return f, err
}

// timeParam assumes UTC, as the form's labels say.
func (c *call) timeParam(name string) (time.Time, error) {
	return httpx.Time(name, c.query(name), time.UTC)
}

// showHistory fills in a page's list of deliveries, from the filters in the URL, and shows the page.
func (c *call) showHistory(h views.History, page func(views.History) templ.Component) error {
	err := c.loadHistory(&h)
	h.Appending = c.htmx() && c.query("append") != ""
	if h.Appending {
		return c.show(views.HistoryRows(h), err)
	}
	return c.showForm(err, func(p views.Problem) templ.Component {
		h.Problem = p
		return page(h)
	})
}

// loadHistory reads a page of deliveries. A list that is pinned to its first row does not move on to
// newer ones, so that rows stay put while someone works with them.
func (c *call) loadHistory(h *views.History) error {
	filter, err := c.deliveryFilter(h.Webhook)
	if err != nil {
		return err
	}
	h.Page, err = c.tenant.DeliveriesStep(c.ctx, filter, c.page())
	if err != nil {
		return err
	}
	pin := c.query("pin")
	h.Pinned = pin != "" && len(h.Page.Items) > 0 && h.Page.Items[0].CursorAt() != pin
	if h.Pinned {
		h.Page, err = c.tenant.DeliveriesStep(c.ctx, filter, models.PageRequest{Cursor: pin})
	}
	return err
}

func deliveryList(c *call) error {
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	if err != nil {
		return err
	}
	return c.showHistory(views.History{Webhooks: webhooks}, views.DeliveriesPage)
}

func deliveryShow(c *call) error {
	d, err := c.tenant.Delivery(c.ctx, c.id())
	return c.show(views.DeliveryPage(d), err)
}

func attemptBody(c *call) error {
	d, err := c.tenant.Delivery(c.ctx, c.id())
	if err != nil {
		return err
	}
	for _, a := range d.History {
		if strconv.Itoa(a.Number) == c.r.PathValue("number") {
			c.w.Header().Set("Content-Type", "application/json")
			c.w.Header().Set("Content-Disposition", `attachment; filename="body.json"`)
			_, _ = c.w.Write(a.RequestBody())
			return nil
		}
	}
	return models.Errorf(models.NotFound, "this delivery has no such attempt")
}

func deliveryResend(c *call) error {
	if err := c.tenant.Resend(c.ctx, c.id()); err != nil {
		return err
	}
	return c.done(views.DeliveryPath(c.id()), "It is being sent again.")
}

func deliveryResendMany(c *call) error {
	chosen := c.r.PostForm["delivery"]
	back := localPath(c.field("next"))
	if len(chosen) == 0 {
		return c.done(back, "Nothing was resent. Tick the deliveries to resend first.")
	}
	if err := c.tenant.Resend(c.ctx, chosen...); err != nil {
		return err
	}
	return c.done(back, fmt.Sprintf("Deliveries being sent again: %d.", len(chosen)))
}
