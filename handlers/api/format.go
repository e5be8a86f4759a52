package api

import (
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

type ownFormat struct {
	Name string `json:"name"`
	formats.Definition
	Webhooks int `json:"webhooks" doc:"How many use it"`
}

func ownFormatOf(f models.OwnFormat) ownFormat {
	return ownFormat{Name: f.Name, Definition: f.Own.Definition, Webhooks: f.Webhooks}
}

// formatInput accepts and ignores the two read-only members of ownFormat, so that a client can edit a response and send it
// back.
type formatInput struct {
	models.FormatInput
	Name     string `json:"name,omitempty" doc:"Ignored"`
	Webhooks int    `json:"webhooks,omitempty" doc:"Ignored"`
}

func listFormats(c *requestContext, _ *none, _ none) (list[ownFormat], error) {
	all, err := c.Store.OwnFormats(c.ctx, c.caller)
	return listOf(models.Page[models.OwnFormat]{Items: all}, ownFormatOf), err
}

func getFormat(c *requestContext, p *namePath, _ none) (ownFormat, error) {
	format, err := c.Store.OwnFormat(c.ctx, c.caller, p.Name)
	if err != nil {
		return ownFormat{}, err
	}
	return ownFormatOf(format), nil
}

func putFormat(c *requestContext, p *namePath, in formatInput) (ownFormat, error) {
	change, err := c.Store.PutFormat(c.ctx, c.caller, p.Name, in.FormatInput)
	if err != nil {
		return ownFormat{}, err
	}
	return ownFormatOf(change.OwnFormat), nil
}

func deleteFormat(c *requestContext, p *namePath, _ none) (none, error) {
	return none{}, c.Store.DeleteFormat(c.ctx, c.caller, p.Name)
}
