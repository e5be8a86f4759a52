package console

import (
	"errors"
	"slices"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// recentEvents is how many real events a preview offers.
const recentEvents = 15

// startTrial returns a preview with the events to choose from, and no result yet.
func (c *call) startTrial() (views.Trial, error) {
	trial := views.Trial{On: c.field("preview_on")}
	if c.tenant == nil {
		return trial, nil
	}
	events, err := c.tenant.FindEvents(c.ctx, models.EventFilter{}, models.PageRequest{Limit: recentEvents})
	trial.Events = slices.DeleteFunc(events.Items, func(e models.Event) bool { return e.Test })
	return trial, err
}

// asProblem converts a validation error to a Problem, and returns any other error.
func asProblem(err error) (views.Problem, error) {
	if refusal, ok := errors.AsType[*models.Error](err); ok && models.Is(err, models.Invalid) {
		return views.Problem{Error: refusal}, nil
	}
	return views.Problem{}, err
}

// madeUpClient replaces the form's OAuth 2 settings in a preview, which shows only a redacted header for them.
var madeUpClient = models.OAuth2Input{OAuth2: models.OAuth2{TokenURL: "https://example.invalid", ClientID: "id"}, ClientSecret: "secret"}

// tryWebhook previews the form's webhook. It uses only the fields that affect matching and the request, so that an
// incomplete URL does not block the preview. Invalid types, scope, channels or secret are replaced with defaults.
func (c *call) tryWebhook(form views.WebhookForm) (views.Trial, error) {
	trial, err := c.startTrial()
	if err != nil {
		return trial, err
	}
	typed, _ := inputOf(form) // fields that do not parse are left out
	in := models.WebhookInput{
		Format:      typed.Format,
		EventTypes:  typed.EventTypes,
		Scope:       typed.Scope,
		Channels:    typed.Channels,
		Filter:      typed.Filter,
		Template:    typed.Template,
		Signing:     typed.Signing,
		Secret:      typed.Secret,
		Headers:     typed.Headers,
		KeepHeaders: typed.KeepHeaders,
		OAuth2:      typed.OAuth2,
	}
	if in.OAuth2.Value != nil {
		in.OAuth2.Value = &madeUpClient
	}
	on := trial.Event(form.Catalogue, form.Wire())
	trial.Preview, err = c.tenant.PreviewWebhook(c.ctx, form.ID, in, on)
	if problem, _ := asProblem(err); problem.Any("event_types", "scope", "channels", "secret") {
		if problem.Any("event_types", "scope", "channels") {
			in.EventTypes = &[]string{"*"}
			in.Scope = new(models.DefaultWebhook().Scope)
			in.Channels = models.Given([]string{})
		}
		if problem.Any("secret") {
			in.Secret = new(formats.ExampleSecret)
			if form.Signing == string(models.SigningEd25519) {
				in.Secret = new(formats.NewPrivateKey())
			}
		}
		trial.Preview, err = c.tenant.PreviewWebhook(c.ctx, form.ID, in, on)
	}
	trial.Problem, err = asProblem(err)
	return trial, err
}
