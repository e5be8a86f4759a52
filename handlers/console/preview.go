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

// newPreview returns a preview with the events to choose from, and no result yet.
func (c *requestContext) newPreview() (views.Trial, error) {
	preview := views.Trial{On: c.field("preview_on")}
	if c.tenant == nil {
		return preview, nil
	}
	events, err := c.tenant.FindEvents(c.ctx, models.EventFilter{}, models.PageRequest{Limit: recentEvents})
	preview.Events = slices.DeleteFunc(events.Items, func(e models.Event) bool { return e.Test })
	return preview, err
}

// asProblem converts a validation error to a Problem, and returns any other error.
func asProblem(err error) (views.Problem, error) {
	if invalid, ok := errors.AsType[*models.Error](err); ok && models.Is(err, models.Invalid) {
		return views.Problem{Error: invalid}, nil
	}
	return views.Problem{}, err
}

// exampleClient replaces the form's OAuth 2 settings in a preview, which shows only a redacted header for them.
var exampleClient = models.OAuth2Input{OAuth2: models.OAuth2{TokenURL: "https://example.invalid", ClientID: "id"}, ClientSecret: "secret"}

// previewWebhook previews the form's webhook. It uses only the fields that affect matching and the request, so that an
// incomplete URL does not block the preview. Invalid types, scope, channels or secret are replaced with defaults.
func (c *requestContext) previewWebhook(form views.WebhookForm) (views.Trial, error) {
	preview, err := c.newPreview()
	if err != nil {
		return preview, err
	}
	parsed, _ := webhookInputOf(form) // fields that do not parse are left out
	in := models.WebhookInput{
		Format:      parsed.Format,
		EventTypes:  parsed.EventTypes,
		Scope:       parsed.Scope,
		Channels:    parsed.Channels,
		Filter:      parsed.Filter,
		Template:    parsed.Template,
		Signing:     parsed.Signing,
		Secret:      parsed.Secret,
		Headers:     parsed.Headers,
		KeepHeaders: parsed.KeepHeaders,
		OAuth2:      parsed.OAuth2,
	}
	if in.OAuth2.Value != nil {
		in.OAuth2.Value = &exampleClient
	}
	on := preview.Event(form.Catalogue, form.Wire())
	preview.Preview, err = c.tenant.PreviewWebhook(c.ctx, form.ID, in, on)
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
		preview.Preview, err = c.tenant.PreviewWebhook(c.ctx, form.ID, in, on)
	}
	preview.Problem, err = asProblem(err)
	return preview, err
}
