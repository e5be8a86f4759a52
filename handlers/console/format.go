package console

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func withFormat(h func(*requestContext, models.OwnFormat) error) handler {
	return func(c *requestContext) error {
		format, err := c.Store.OwnFormat(c.ctx, c.caller, c.r.PathValue("name"))
		if err != nil {
			return err
		}
		return h(c, format)
	}
}

func formatList(c *requestContext) error {
	all, err := c.Store.OwnFormats(c.ctx, c.caller)
	return c.show(views.FormatsPage(all), err)
}

func formatNew(c *requestContext) error {
	if c.posted() {
		return c.saveFormat(readForm[views.FormatForm](c), models.OwnFormat{})
	}
	return c.showFormatForm(views.FormatForm{
		Body:    `"{{data}}"`,
		Headers: "X-Event: {{type}}\nX-Signature: t={{unix}},v1={{signature}}",
		Content: "{{unix}}.{{body}}",
	}, nil)
}

func formatEdit(c *requestContext, format models.OwnFormat) error {
	stored := formatFormOf(format.Own.Definition)
	form := stored
	if c.posted() {
		form = readForm[views.FormatForm](c)
	}
	form.Stored = true
	form.Name = format.Name
	if !c.posted() {
		recordOriginal(c, stored)
		return c.showFormatForm(form, nil)
	}
	if c.field("step") != "preview" {
		if conflict := merge(c, &form, stored); conflict != nil {
			return c.showFormatForm(form, conflict)
		}
	}
	return c.saveFormat(form, format)
}

func formatDelete(c *requestContext, format models.OwnFormat) error {
	page := views.Confirmation{
		Title:       "Delete this format?",
		Consequence: "No webhook can choose " + format.Title + " any more. What was sent in it stays in the history.",
		Button:      "Delete format",
		Back:        c.accountPath(views.FormatsPath),
	}
	return c.confirm(page, func() error {
		if err := c.Store.DeleteFormat(c.ctx, c.caller, format.Name); err != nil {
			return err
		}
		return c.redirectWithMessage(page.Back, "The format was deleted.")
	})
}

// saveFormat also handles the preview button, which renders the form again and stores nothing.
func (c *requestContext) saveFormat(form views.FormatForm, before models.OwnFormat) error {
	if c.field("step") == "preview" {
		return c.showFormatForm(form, nil)
	}
	in, change, err := c.checkFormat(form)
	in.Confirm = c.field("confirm") != ""
	in.Before = &before
	switch {
	case err != nil:
	case !form.Stored && !change.New:
		err = models.InvalidField("name", "there is a format of this name already; edit that one, or choose another name")
	case len(change.Breaks) > 0 && !in.Confirm:
		form.AsksToConfirm = true
		err = models.Errorf(models.Conflict, "nothing was saved, because %s. It is safer to add a new format", views.Breakage(change))
	default:
		_, err = c.Store.PutFormat(c.ctx, c.caller, form.Name, in)
	}
	if err != nil {
		return c.showFormatForm(form, err)
	}
	return c.redirectWithMessage(c.accountPath(views.FormatsPath), "The format was saved.")
}

// checkFormat parses and validates the form, and returns what saving it would change.
func (c *requestContext) checkFormat(form views.FormatForm) (models.FormatInput, models.FormatChange, error) {
	in, parseErr := formatInputOf(form)
	change, err := c.Store.CheckFormat(c.ctx, c.caller, form.Name, in)
	err = models.JoinProblems(parseErr, err)
	if problem, _ := asProblem(err); problem.Error != nil {
		for i, field := range problem.Fields {
			if field.Field == "headers" { // in the console, "headers" means a webhook's custom headers
				problem.Fields[i].Field = "format_headers"
			}
		}
	}
	return in, change, err
}

func (c *requestContext) showFormatForm(form views.FormatForm, formErr error) (err error) {
	if form.Catalogue, err = c.offeredTypes(formats.Standard); err != nil {
		return err
	}
	if form.Trial, err = c.newPreview(); err != nil {
		return err
	}
	named := form
	named.Name = cmp.Or(strings.TrimSpace(form.Name), "unnamed") // a preview needs no name
	_, form.Change, err = c.checkFormat(named)
	if err == nil {
		form.Trial.Preview, err = c.Store.PreviewFormat(c.ctx, c.caller, form.Change.Format, form.Trial.Event(form.Catalogue, formats.Standard))
	}
	if form.Trial.Problem, err = asProblem(err); err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.FormatFormPage(form)
	})
}

// The signed content is edited in a one-line field, so its control characters are shown as escapes.
var (
	escapeContent   = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`, "\t", `\t`)
	unescapeContent = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\r`, "\r", `\t`, "\t")
)

func formatFormOf(d formats.Definition) views.FormatForm {
	f := views.FormatForm{Title: d.Title, Body: string(d.Body), Algorithm: "sha256", Encoding: "hex"} // the first option of each dropdown
	for _, name := range slices.Sorted(maps.Keys(d.Headers)) {
		f.Headers += name + ": " + d.Headers[name] + "\n"
	}
	if d.Signature != nil {
		f.Content = escapeContent.Replace(d.Signature.Content)
		f.Algorithm = d.Signature.Algorithm
		f.Encoding = d.Signature.Encoding
		f.Separator = d.Signature.Separator
	}
	if d.RetrySchedule != nil {
		f.RetrySchedule = formatSchedule(*d.RetrySchedule)
	}
	return f
}

func formatInputOf(f views.FormatForm) (models.FormatInput, error) {
	d := formats.Definition{Title: f.Title, Body: []byte(f.Body)}
	if strings.TrimSpace(f.Content) != "" {
		d.Signature = &formats.Signature{
			Content:   unescapeContent.Replace(f.Content),
			Algorithm: f.Algorithm,
			Encoding:  f.Encoding,
			Separator: f.Separator,
		}
	}
	var headersErr, scheduleErr error
	d.Headers, headersErr = parseHeaderLines(f.Headers)
	d.RetrySchedule, scheduleErr = parseSchedule(f.RetrySchedule)
	return models.FormatInput{Definition: d}, models.JoinProblems(headersErr, scheduleErr)
}
