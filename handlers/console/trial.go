package console

import (
	"errors"
	"slices"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// recentEvents is how many real events a preview can be tried on.
const recentEvents = 15

// startTrial returns a form's preview with its choices, and no result yet.
func (c *call) startTrial() (views.Trial, error) {
	trial := views.Trial{On: c.field("preview_on")}
	if c.tenant == nil {
		return trial, nil
	}
	events, err := c.tenant.FindEvents(c.ctx, models.EventFilter{}, models.PageRequest{Limit: recentEvents})
	trial.Events = slices.DeleteFunc(events.Items, func(e models.Event) bool { return e.Test })
	return trial, err
}

// asProblem tells what is wrong with an input from any other error.
func asProblem(err error) (views.Problem, error) {
	if refusal, ok := errors.AsType[*models.Error](err); ok && models.Is(err, models.Invalid) {
		return views.Problem{Error: refusal}, nil
	}
	return views.Problem{}, err
}

// tryWebhook takes only the fields that choose and shape a request, so that a half-typed URL does not
// hide the preview. Half-chosen types and scopes are passed over too.
func (c *call) tryWebhook(form views.WebhookForm) (views.Trial, error) {
	trial, err := c.startTrial()
	if err != nil {
		return trial, err
	}
	typed, _ := inputOf(form) // none of the fields below can be unreadable
	in := models.WebhookInput{
		Format:     typed.Format,
		EventTypes: typed.EventTypes,
		Scope:      typed.Scope,
		Channels:   typed.Channels,
		Filter:     typed.Filter,
		Template:   typed.Template,
		Signing:    typed.Signing,
	}
	on := trial.Event(form.Catalogue, form.Wire())
	trial.Preview, err = c.tenant.PreviewWebhook(c.ctx, "", in, on)
	if problem, _ := asProblem(err); problem.Any("event_types", "scope", "channels") {
		in.EventTypes = nil
		in.Scope = nil
		in.Channels.Set = false
		trial.Preview, err = c.tenant.PreviewWebhook(c.ctx, "", in, on)
	}
	trial.Problem, err = asProblem(err)
	return trial, err
}
