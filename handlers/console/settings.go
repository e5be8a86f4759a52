package console

import (
	"cmp"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/logo"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func settingsShow(c *requestContext) error {
	form := settingsFormOf(c.settings)
	recordOriginal(c, form)
	return c.show(views.SettingsPage(form), nil)
}

func settingsFormOf(s models.Settings) views.SettingsForm {
	return views.SettingsForm{
		Name:             s.Name,
		Accent:           cmp.Or(s.Accent, models.DefaultAccent),
		SupportURL:       s.SupportURL,
		Formats:          s.OfferedNames(),
		DefaultFormat:    s.DefaultFormat,
		Certificates:     !s.NoCertificates,
		FrameAncestors:   strings.Join(s.FrameAncestors, "\n"),
		SupportCanResend: s.SupportCanResend,
		NoOwnEvents:      s.NoOwnEventsInWildcard,
		Preview:          s,
	}
}

// settingsSave also handles the preview button, which renders the form again and stores nothing.
func settingsSave(c *requestContext) error {
	form := readForm[views.SettingsForm](c)
	saving := c.field("step") != "preview"
	var conflict error
	if saving {
		conflict = merge(c, &form, settingsFormOf(c.settings))
	}
	in := settingsInputOf(form, c.upload)
	in.Before = &c.settings
	preview, image, formErr := c.Store.PreviewSettings(c.ctx, c.caller, in)
	if formErr = cmp.Or(conflict, formErr); formErr == nil && saving {
		if _, formErr = c.Store.UpdateSettings(c.ctx, c.caller, in); formErr == nil {
			return c.redirectWithMessage(c.accountPath("/admin/settings"), "The settings were saved.")
		}
	}
	form.Preview = preview
	form.NewLogo = image.DataURL() // browsers cannot prefill a file input
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.SettingsPage(form)
	})
}

func settingsInputOf(f views.SettingsForm, file []byte) models.SettingsInput {
	in := models.SettingsInput{
		Name:                models.Given(f.Name),
		Accent:              models.Given(f.Accent),
		SupportURL:          models.Given(f.SupportURL),
		Formats:             models.Given(f.Formats),
		DefaultFormat:       models.Given(f.DefaultFormat),
		Certificates:        models.Given(f.Certificates),
		FrameAncestors:      models.Given(splitList(f.FrameAncestors)),
		SupportCanResend:    models.Given(f.SupportCanResend),
		OwnEventsInWildcard: models.Given(!f.NoOwnEvents),
	}
	switch {
	case file != nil:
		in.Logo = models.Given(cmp.Or(logo.Image{Bytes: file}.DataURL(), "data:,"))
	case f.RemoveLogo:
		in.Logo = models.Given("")
	case f.NewLogo != "":
		in.Logo = models.Given(f.NewLogo)
	}
	return in
}
