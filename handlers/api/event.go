package api

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

type event struct {
	ID             string          `json:"id"`
	Type           string          `json:"type"`
	Timestamp      time.Time       `json:"timestamp"`
	CertID         scope.ID        `json:"cert_id,omitempty"`
	Domains        []string        `json:"domains,omitempty"`
	EntityID       string          `json:"entity_id,omitempty"`
	IdempotencyKey string          `json:"idempotency_key,omitempty"`
	Test           bool            `json:"test"`
	Deliveries     int             `json:"deliveries"`
	CreatedAt      time.Time       `json:"created_at"`
	Data           json.RawMessage `json:"data"`
}

func eventOf(e models.Event) event {
	return event{
		ID:             e.UID(),
		Type:           e.Type,
		Timestamp:      e.OccurredAt.Std(),
		CertID:         e.CertID,
		Domains:        e.Subject().Domains,
		EntityID:       e.EntityID,
		IdempotencyKey: e.IdempotencyKey,
		Test:           e.Test,
		Deliveries:     e.DeliveryCount,
		CreatedAt:      e.CreatedAt.Std(),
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

func (s *server) eventRoutes() {
	add(s, s.publishEvent, op{
		id:      "events.publish",
		route:   "POST ~/events",
		status:  http.StatusAccepted,
		need:    models.Publish,
		summary: "Publish an event; a 202 means that it is on disk",
	})
	add(s, listEvents, op{
		id:      "events.list",
		route:   "GET ~/events",
		need:    models.Read,
		summary: "List events; a page ends early at 8 MiB of data",
	})
	add(s, getEvent, op{
		id:      "events.get",
		route:   "GET ~/events/{id}",
		need:    models.Read,
		summary: "Get an event",
	})
}

func (s *server) publishEvent(c *call, p *idempotentPath, in models.EventInput) (published, error) {
	receipt, err := c.tenant.Publish(c.ctx, in, p.Key)
	if err != nil {
		return published{}, err
	}
	if receipt.Repeat {
		c.w.Header().Set("Idempotent-Replayed", "true")
	} else {
		s.Metrics.Accepted.Inc()
	}
	return published{ID: receipt.ID, Deliveries: receipt.Deliveries}, nil
}

func listEvents(c *call, p *listPath, _ none) (list[event], error) {
	page, err := c.tenant.EventsWithData(c.ctx, p.page())
	return listOf(page, eventOf), err
}

func getEvent(c *call, p *objectPath, _ none) (event, error) {
	e, err := c.tenant.Event(c.ctx, p.ID)
	return eventOf(e), err
}
