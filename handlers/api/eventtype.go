package api

import (
	"encoding/json"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

type eventType struct {
	Name        string                     `json:"name"`
	Description string                     `json:"description"`
	Group       string                     `json:"group"`
	BuiltIn     bool                       `json:"built_in"`
	Hidden      bool                       `json:"hidden"`
	Example     json.RawMessage            `json:"example" doc:"The data that a sample carries"`
	Examples    map[string]json.RawMessage `json:"examples" doc:"The data in each format that has this type"`
}

func eventTypeOf(t models.EventType) eventType {
	out := eventType{
		Name:        t.Name,
		Description: t.Description,
		Group:       t.Group(),
		BuiltIn:     t.BuiltIn,
		Hidden:      t.Hidden,
		Example:     t.Sample(formats.Standard).Data,
		Examples:    map[string]json.RawMessage{},
	}
	for _, example := range t.Examples {
		out.Examples[example.Format.Name] = example.Event.Data
	}
	return out
}

func listEventTypes(c *requestContext, _ *none, _ none) (list[eventType], error) {
	types, err := c.Store.EventTypes(c.ctx, c.caller)
	return listOf(models.Page[models.EventType]{Items: types}, eventTypeOf), err
}

func getEventType(c *requestContext, p *namePath, _ none) (eventType, error) {
	t, err := c.Store.EventType(c.ctx, c.caller, p.Name)
	return eventTypeOf(t), err
}

func putEventType(c *requestContext, p *namePath, in models.EventTypeInput) (eventType, error) {
	t, err := c.Store.PutEventType(c.ctx, c.caller, p.Name, in)
	return eventTypeOf(t), err
}
