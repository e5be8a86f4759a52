package api

import (
	"net/http"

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

type formatPath struct {
	Name string `path:"name"`
}

func (s *server) formatRoutes() {
	add(s, s.listFormats, op{
		id:      "formats.list",
		route:   "GET /formats",
		need:    models.Administer,
		summary: "List your own formats",
	})
	add(s, s.getFormat, op{
		id:      "formats.get",
		route:   "GET /formats/{name}",
		need:    models.Administer,
		summary: "Get one of your own formats",
	})
	add(s, s.putFormat, op{
		id:       "formats.put",
		route:    "PUT /formats/{name}",
		need:     models.Administer,
		summary:  "Add or replace a format",
		replaces: true,
	})
	add(s, s.deleteFormat, op{
		id:      "formats.delete",
		route:   "DELETE /formats/{name}",
		status:  http.StatusNoContent,
		need:    models.Administer,
		summary: "Delete a format that is not in use",
	})
}

func (s *server) listFormats(c *requestContext, _ *none, _ none) (list[ownFormat], error) {
	all, err := s.Store.OwnFormats(c.ctx, c.caller)
	return listOf(models.Page[models.OwnFormat]{Items: all}, ownFormatOf), err
}

func (s *server) getFormat(c *requestContext, p *formatPath, _ none) (ownFormat, error) {
	format, err := s.Store.OwnFormat(c.ctx, c.caller, p.Name)
	if err != nil {
		return ownFormat{}, err
	}
	return ownFormatOf(format), nil
}

func (s *server) putFormat(c *requestContext, p *formatPath, in formatInput) (ownFormat, error) {
	change, err := s.Store.PutFormat(c.ctx, c.caller, p.Name, in.FormatInput)
	if err != nil {
		return ownFormat{}, err
	}
	return ownFormatOf(change.OwnFormat), nil
}

func (s *server) deleteFormat(c *requestContext, p *formatPath, _ none) (none, error) {
	return none{}, s.Store.DeleteFormat(c.ctx, c.caller, p.Name)
}
