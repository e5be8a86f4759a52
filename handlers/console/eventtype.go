package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// offeredTypes returns the event types that the caller may see. format is nil except on a webhook's pages.
func (c *requestContext) offeredTypes(format *formats.Format) ([]models.EventType, error) {
	return c.Store.OfferedTypes(c.ctx, c.caller, models.Offer{Settings: c.settings, Format: format, Account: c.account().Key})
}

// offeredType finds one of offeredTypes by name. For an admin it finds any type.
func (c *requestContext) offeredType(name string) (models.EventType, error) {
	offered, err := c.offeredTypes(nil)
	if err != nil {
		return models.EventType{}, err
	}
	if i := slices.IndexFunc(offered, func(t models.EventType) bool { return t.Name == name }); i >= 0 {
		return offered[i], nil
	}
	if c.caller.Can(models.Administer) {
		return c.Store.EventType(c.ctx, c.caller, name)
	}
	return models.EventType{}, models.Errorf(models.NotFound, "there is no event type %.130q", name)
}

func typeList(c *requestContext) error { return c.showTypes(views.TypeForm{}, nil) }

func (c *requestContext) showTypes(form views.TypeForm, formErr error) error {
	catalogue, err := c.offeredTypes(nil)
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.EventTypesPage(catalogue, form)
	})
}

func typeFormOf(t models.EventType) views.TypeForm {
	return views.TypeForm{Name: t.Name, Description: t.Description, Example: t.Example, Hidden: t.Hidden}
}

func typeShow(c *requestContext) error {
	t, err := c.offeredType(c.r.PathValue("name"))
	if err != nil {
		return err
	}
	form := typeFormOf(t)
	recordOriginal(c, form)
	if id := c.query("sample"); id != "" && c.caller.Can(models.Administer) {
		owner, err := c.Store.TenantOf(c.ctx, c.caller, id)
		if err != nil {
			return err
		}
		event, err := owner.Event(c.ctx, id)
		if err != nil {
			return err
		}
		form.Example = string(event.Data)
		form.FromEvent = true
		form.SampleEvent = event.ID
	}
	return c.showType(t, form, nil)
}

func (c *requestContext) showType(t models.EventType, form views.TypeForm, formErr error) (err error) {
	var webhooks []models.Webhook
	if c.tenant != nil {
		if webhooks, err = c.tenant.AllWebhooks(c.ctx); err != nil {
			return err
		}
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.EventTypePage(t, webhooks, form)
	})
}

func typeSave(c *requestContext) error {
	form := readForm[views.TypeForm](c)
	event, err := optionalNumber[int64]("sample_event", c.field("sample_event"))
	if err != nil {
		return err
	}
	if event != nil {
		form.SampleEvent = *event
	}
	stored, err := c.Store.EventType(c.ctx, c.caller, textenc.Trim(form.Name))
	if err != nil && !models.Is(err, models.NotFound) {
		return err
	}
	if c.field("new") != "" || stored.Name == "" {
		return c.addType(form, stored)
	}
	formErr := merge(c, &form, typeFormOf(stored))
	if formErr == nil {
		formErr = c.putType(form, stored)
	}
	if formErr != nil {
		return c.showType(stored, form, formErr)
	}
	return nil
}

// addType rejects a name that is in use. The name of a built-in type that this platform does not offer may be reused.
func (c *requestContext) addType(form views.TypeForm, stored models.EventType) error {
	offered, err := c.offeredTypes(nil)
	if err != nil {
		return err
	}
	const exists = "%s already exists; open it in the list to change it"
	if stored.UpdatedAt != 0 || stored.Example != "" || stored.Hidden {
		return c.showTypes(form, models.InvalidField("name", exists, stored.Name))
	}
	for _, t := range offered {
		// Subscriptions and filters ignore letter case, so they could not tell the two apart.
		if strings.EqualFold(t.Name, textenc.Trim(form.Name)) {
			return c.showTypes(form, models.InvalidField("name", exists, t.Name))
		}
	}
	if formErr := c.putType(form, stored); formErr != nil {
		return c.showTypes(form, formErr)
	}
	return nil
}

func (c *requestContext) putType(form views.TypeForm, before models.EventType) error {
	saved, err := c.Store.PutEventType(c.ctx, c.caller, form.Name, models.EventTypeInput{
		Description: &form.Description,
		Example:     []byte(cmp.Or(strings.TrimSpace(form.Example), "null")),
		Hidden:      &form.Hidden,
		SampleEvent: form.SampleEvent,
		Before:      &before,
	})
	if err != nil {
		return err
	}
	return c.redirectWithMessage(c.accountPath(views.TypePath(saved.Name)), "The type was saved.")
}
