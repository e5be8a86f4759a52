package api

import (
	"encoding/json"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

type event struct {
	ID             string          `json:"id"`
	Alias          string          `json:"uid,omitempty"`
	Channels       []string        `json:"channels,omitempty"`
	Type           string          `json:"type"`
	Timestamp      time.Time       `json:"timestamp"`
	CertID         scope.ID        `json:"cert_id,omitempty"`
	Domains        []string        `json:"domains,omitempty"`
	EntityID       string          `json:"entity_id,omitempty"`
	IdempotencyKey string          `json:"idempotency_key,omitempty"`
	TraceID        string          `json:"trace_id,omitempty" doc:"From the traceparent header of the request that published it, or of the trace that Sealpost started"`
	Test           bool            `json:"test"`
	Deliveries     int             `json:"deliveries"`
	CreatedAt      time.Time       `json:"created_at"`
	Erased         bool            `json:"erased"`
	Data           json.RawMessage `json:"data" doc:"null once it has been erased"`
}

func eventOf(e models.Event) event {
	return event{
		ID:             e.UID(),
		Alias:          e.Alias,
		Channels:       e.Subject().Channels,
		Type:           e.Type,
		Timestamp:      e.OccurredAt.Std(),
		CertID:         e.CertID,
		Domains:        e.Subject().Domains,
		EntityID:       e.EntityID,
		IdempotencyKey: e.GivenKey(),
		TraceID:        e.TraceID(),
		Test:           e.Test,
		Deliveries:     e.DeliveryCount,
		CreatedAt:      e.CreatedAt.Std(),
		Erased:         e.Erased(),
		Data:           e.Data,
	}
}

type idempotentPath struct {
	InAccount
	Key string `header:"Idempotency-Key" doc:"While the event is kept, a repeat returns the first answer and other content is a 409"`
}

type published struct {
	ID         string `json:"id"`
	Deliveries int    `json:"deliveries"`
}

func publishEvent(c *requestContext, p *idempotentPath, in models.EventInput) (published, error) {
	in.Traceparent = string(c.span.Traceparent)
	receipt, err := c.tenant.Publish(c.ctx, in, p.Key)
	if err != nil {
		return published{}, err
	}
	c.span.Describe(tracing.Published{Account: c.tenant.Account.Key, EventID: receipt.ID, Events: 1, Deliveries: receipt.Deliveries, Replayed: receipt.Repeat})
	if receipt.Repeat {
		c.w.Header().Set("Idempotent-Replayed", "true")
	} else {
		c.Metrics.Accepted.Inc()
	}
	return published{ID: receipt.ID, Deliveries: receipt.Deliveries}, nil
}

// Searched is exported so that huma sees its fields inside the queries of events and deliveries.
type Searched struct {
	Text  string `query:"q" json:"q,omitempty" doc:"An id, a uid, a channel, an idempotency key, a trace id or traceparent, a domain or any name under it, or any whole string or number in the data, in any letter case. A page may then be short or empty while next_cursor goes on"`
	Type  string `query:"type" json:"type,omitempty" doc:"A name, or a prefix such as certificate.*"`
	Since string `query:"since" json:"since,omitempty" doc:"A time with its zone, such as 2026-03-04T09:15:02Z"`
	Until string `query:"until" json:"until,omitempty" doc:"Likewise"`
}

func (s Searched) period() (since, until time.Time, err error) {
	since, sinceErr := httpx.Time("since", s.Since, nil)
	until, untilErr := httpx.Time("until", s.Until, nil)
	return since, until, models.JoinProblems(sinceErr, untilErr)
}

type eventsQuery struct {
	InAccount
	Paged
	Searched
	Outcome string `query:"outcome" doc:"pending, succeeded, failed or skipped for events with such a delivery; none for those that no webhook took"`
}

func listEvents(c *requestContext, p *eventsQuery, _ none) (_ list[event], err error) {
	filter := models.EventFilter{Text: p.Text, Type: p.Type, Outcome: models.State(p.Outcome)}
	if filter.Since, filter.Until, err = p.period(); err != nil {
		return list[event]{}, err
	}
	page, err := c.tenant.FindEventsWithData(c.ctx, filter, p.page())
	return listOf(page, eventOf), err
}

func getEvent(c *requestContext, p *objectPath, _ none) (event, error) {
	e, err := c.tenant.Event(c.ctx, p.ID)
	return eventOf(e), err
}

func eraseEvent(c *requestContext, p *objectPath, _ none) (none, error) {
	return none{}, c.tenant.EraseEvent(c.ctx, p.ID)
}
