package api

import (
	"github.com/danielgtaylor/huma/v2"

	"github.com/sealpost/sealpost/handlers/export"
	"github.com/sealpost/sealpost/models"
)

// DeliveryFilter is in the query of a list or an export, and in the body of an operation.
type DeliveryFilter struct {
	Searched
	WebhookID   string `query:"webhook_id" json:"webhook_id,omitempty"`
	EventID     string `query:"event_id" json:"event_id,omitempty"`
	State       string `query:"state" json:"state,omitempty" doc:"pending, succeeded, failed or skipped; retrying, for pending ones that have been tried; missed, for those that a recovery would send; or cancelled"`
	Status      string `query:"status" json:"status,omitempty" doc:"Of the last attempt: 404, 5xx or an error class"`
	OperationID string `query:"operation_id" json:"operation_id,omitempty" doc:"Those that an operation has cancelled or resent"`
}

func (q DeliveryFilter) filter() (f models.DeliveryFilter, err error) {
	f = models.DeliveryFilter{
		WebhookID:   q.WebhookID,
		EventID:     q.EventID,
		State:       models.State(q.State),
		Type:        q.Type,
		Status:      q.Status,
		Text:        q.Text,
		OperationID: q.OperationID,
	}
	f.Since, f.Until, err = q.period()
	return f, err
}

// traffic returns the deliveries of the path's account, or of all accounts if it has none.
func (c *requestContext) traffic() (models.Traffic, error) {
	if c.tenant != nil {
		return c.tenant, nil
	}
	return c.Store.AllTraffic(c.caller)
}

// account is the zero value on a route without one.
func (c *requestContext) account() models.Account {
	if c.tenant == nil {
		return models.Account{}
	}
	return c.tenant.Account
}

// DeliveriesQuery is the query of a list of deliveries.
type DeliveriesQuery struct {
	Paged
	DeliveryFilter
	Total bool `query:"total" doc:"Also count the matches on all pages, which takes longer the more history the filter covers"`
}

type accountDeliveriesQuery struct {
	InAccount
	DeliveriesQuery
}

func listAccountDeliveries(c *requestContext, p *accountDeliveriesQuery, _ none) (list[Delivery], error) {
	return listDeliveries(c, &p.DeliveriesQuery, none{})
}

func listDeliveries(c *requestContext, p *DeliveriesQuery, _ none) (l list[Delivery], err error) {
	traffic, err := c.traffic()
	if err != nil {
		return l, err
	}
	filter, err := p.filter()
	if err != nil {
		return l, err
	}
	page, err := traffic.Deliveries(c.ctx, filter, p.page())
	if l = listOf(page, deliveryOf); err != nil || !p.Total {
		return l, err
	}
	total, err := traffic.Total(c.ctx, filter)
	l.Total = &total
	return l, err
}

type accountExportQuery struct {
	InAccount
	DeliveryFilter
}

type exportQuery interface {
	filter() (models.DeliveryFilter, error)
}

// exportDeliveries returns the handler of a download. huma calls its result to write the response.
func exportDeliveries[P exportQuery](format export.Format) func(*requestContext, *P, none) (func(huma.Context), error) {
	return func(c *requestContext, p *P, _ none) (func(huma.Context), error) {
		traffic, err := c.traffic()
		if err != nil {
			return nil, err
		}
		filter, err := (*p).filter()
		if err != nil {
			return nil, err
		}
		file, err := export.Open(c.ctx, traffic, c.account().Key, filter)
		return func(huma.Context) { file.Send(c.w, c.r, c.Log, format) }, err
	}
}
