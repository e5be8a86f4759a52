package api

import (
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// These handlers serve the operations on one account's deliveries, and on all. The path says which.

type operationInput struct {
	Action models.Action  `json:"action" enum:"cancel,resend"`
	Filter DeliveryFilter `json:"filter" doc:"As in a list of deliveries. It must have at least one condition"`
	DryRun bool           `json:"dry_run,omitempty" doc:"Only count them, and return a sample"`
}

type operation struct {
	ID         *string         `json:"id" doc:"null for a dry run"`
	Action     models.Action   `json:"action" enum:"cancel,resend"`
	Account    *string         `json:"account" doc:"null for all accounts"`
	Filter     DeliveryFilter  `json:"filter" doc:"Empty if the deliveries were ticked in the console"`
	Total      int             `json:"total" doc:"The deliveries that matched at the start, less those that the action does not apply to"`
	Processed  int             `json:"processed"`
	Changed    int             `json:"changed" doc:"Less than processed if some were sent, erased or disabled before their turn"`
	Done       bool            `json:"done" doc:"It has finished or was stopped. What it has resent may not have been sent yet"`
	By         *string         `json:"by"`
	StoppedBy  *string         `json:"stopped_by"`
	StartedAt  *time.Time      `json:"started_at"`
	FinishedAt *time.Time      `json:"finished_at"`
	LeftOut    *models.LeftOut `json:"left_out,omitempty" doc:"In a dry run: those that match but are not in the total"`
	Sample     *[]Delivery     `json:"sample,omitempty" doc:"In a dry run: the newest 10"`
}

func (c *requestContext) operationOf(o models.Operation) operation {
	return operation{
		ID:         httpx.OrNull(o.UID),
		Action:     o.Action,
		Account:    httpx.OrNull(o.AccountKey),
		Filter:     filterOf(o.Filter),
		Total:      o.Total,
		Processed:  o.Processed,
		Changed:    o.Changed,
		Done:       o.Done(),
		By:         c.actor(o.Actor),
		StoppedBy:  c.actor(o.StoppedBy),
		StartedAt:  timeOrNull(o.CreatedAt),
		FinishedAt: timeOrNull(o.FinishedAt),
	}
}

func filterOf(f models.DeliveryFilter) DeliveryFilter {
	text := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format(time.RFC3339Nano)
	}
	return DeliveryFilter{
		Searched:    Searched{Text: f.Text, Type: f.Type, Since: text(f.Since), Until: text(f.Until)},
		WebhookID:   f.WebhookID,
		EventID:     f.EventID,
		State:       string(f.State),
		Status:      f.Status,
		OperationID: f.OperationID,
	}
}

func startOperation[P any](c *requestContext, _ *P, in operationInput) (operation, error) {
	traffic, err := c.traffic()
	if err != nil {
		return operation{}, err
	}
	filter, err := in.Filter.filter()
	if err != nil {
		return operation{}, err
	}
	input := models.OperationInput{Action: in.Action, Filter: filter}
	if !in.DryRun {
		o, err := traffic.StartOperation(c.ctx, input)
		return c.operationOf(o), err
	}
	plan, err := traffic.PlanOperation(c.ctx, input)
	out := c.operationOf(plan.Operation)
	out.LeftOut = &plan.LeftOut
	out.Sample = new(listOf(models.Page[models.Delivery]{Items: plan.Sample}, deliveryOf).Data)
	return out, err
}

type idPath struct {
	ID string `path:"id"`
}

func getOperation[P any](c *requestContext, _ *P, _ none) (operation, error) {
	traffic, err := c.traffic()
	if err != nil {
		return operation{}, err
	}
	o, err := traffic.Operation(c.ctx, c.r.PathValue("id"))
	return c.operationOf(o), err
}

func stopOperation[P any](c *requestContext, _ *P, _ none) (operation, error) {
	traffic, err := c.traffic()
	if err != nil {
		return operation{}, err
	}
	o, err := traffic.StopOperation(c.ctx, c.r.PathValue("id"))
	return c.operationOf(o), err
}

func listOperations[P interface{ page() models.PageRequest }](c *requestContext, p *P, _ none) (list[operation], error) {
	traffic, err := c.traffic()
	if err != nil {
		return list[operation]{}, err
	}
	page, err := traffic.Operations(c.ctx, (*p).page())
	return listOf(page, c.operationOf), err
}
