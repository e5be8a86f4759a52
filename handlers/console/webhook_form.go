package console

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func webhookNew(c *call) error {
	form := formOf(models.DefaultWebhook())
	form.Unsigned = false
	return c.showWebhookForm(form, nil)
}

func webhookEdit(c *call, w models.Webhook) error { return c.showWebhookForm(formOf(w), nil) }

// webhookSave takes every button of the form. Two of them only show it again, changed.
func webhookSave(c *call) error {
	form := c.typedWebhook()
	switch c.field("step") {
	case "preview":
		return c.showWebhookForm(form, nil)
	case "inbox":
		inbox, err := c.tenant.SpareInbox(c.ctx)
		if err != nil && c.htmx() {
			return err
		} else if err == nil {
			form.URL = inbox.URL()
		}
		return c.showWebhookForm(form, err)
	}
	in, err := inputOf(form)
	if err != nil {
		return c.showWebhookForm(form, err)
	}
	if form.ID != "" {
		if _, err := c.tenant.UpdateWebhook(c.ctx, form.ID, in); err != nil {
			return c.showWebhookForm(form, err)
		}
		return c.done(views.WebhookPath(form.ID), "The changes were saved.")
	}
	w, secret, err := c.tenant.CreateWebhook(c.ctx, in)
	switch {
	case err != nil:
		return c.showWebhookForm(form, err)
	case secret == "":
		return c.done(views.WebhookPath(w.UID), "The webhook was added. Its requests are not signed.")
	}
	return c.reveal(views.WebhookPath(w.UID), "The webhook was added. The receiver verifies requests with this secret.", secret)
}

func (c *call) showWebhookForm(form views.WebhookForm, refusal error) (err error) {
	if form.Catalogue, err = c.Store.EventTypes(c.ctx, c.caller); err != nil {
		return err
	}
	if form.Domains, err = c.tenant.Domains(c.ctx); err != nil {
		return err
	}
	certificates, err := c.tenant.Certificates(c.ctx, "", models.PageRequest{Limit: models.MaxPageSize})
	if err != nil {
		return err
	}
	return c.retry(refusal, func(p views.Problem) templ.Component {
		form.Certificates, form.Problem = certificates.Items, p
		return views.WebhookFormPage(form)
	})
}

const noRetries = "none"

func formOf(w models.Webhook) views.WebhookForm {
	f := views.WebhookForm{
		ID: w.UID, URL: w.URL, Description: w.Description, Format: w.Format, AllTypes: slices.Contains(w.EventTypes, "*"),
		ScopeType: w.Scope.Type, Domain: w.Scope.Domain, CertID: string(w.Scope.CertID), Unsigned: !w.Signed(),
		Timeout: strconv.Itoa(w.TimeoutSeconds), DisableAfter: strconv.Itoa(w.DisableAfter), Ordered: w.Ordered,
		ClientCert: w.ClientCert, CACert: w.CACert,
	}
	if !f.AllTypes {
		f.Types = w.EventTypes
	}
	if w.RateLimit > 0 {
		f.RateLimit = strconv.Itoa(w.RateLimit)
	}
	if w.RetrySchedule != nil {
		f.RetrySchedule = cmp.Or(strings.ReplaceAll(strings.Trim(fmt.Sprint(*w.RetrySchedule), "[]"), " ", ", "), noRetries)
	}
	for _, name := range w.HeaderNames() {
		f.Headers += name + ": " + models.Redacted + "\n"
	}
	return f
}

func (c *call) typedWebhook() views.WebhookForm {
	return views.WebhookForm{
		ID: c.id(), URL: c.field("url"), Description: c.field("description"), Format: c.field("format"),
		AllTypes: c.field("types") == "all" || c.field("types")+c.field("event_types")+c.field("more_types") == "",
		Types:    c.r.PostForm["event_types"], MoreTypes: c.field("more_types"),
		ScopeType: cmp.Or(c.field("scope_type"), scope.All), Domain: c.field("domain"), CertID: c.field("cert_id"),
		Secret: c.field("secret"), Unsigned: c.field("unsigned") != "", Headers: c.field("headers"),
		RetrySchedule: c.field("retry_schedule"), Timeout: c.field("timeout_seconds"), DisableAfter: c.field("disable_after"),
		RateLimit: c.field("rate_limit"), Ordered: c.field("ordered") != "",
		ClientCert: c.field("client_cert"), ClientKey: c.field("client_key"), CACert: c.field("ca_cert"),
	}
}

// inputOf turns text into values. Whether the values will do is for the store to say.
func inputOf(f views.WebhookForm) (models.WebhookInput, error) {
	in := models.WebhookInput{
		URL: &f.URL, Description: &f.Description, Format: unlessBlank(f.Format), EventTypes: &[]string{"*"},
		Scope: &scope.Scope{Type: f.ScopeType}, Secret: unlessBlank(f.Secret), Ordered: &f.Ordered,
		ClientCert: &f.ClientCert, ClientKey: unlessBlank(f.ClientKey), CACert: &f.CACert,
	}
	if !f.AllTypes {
		in.EventTypes = new(slices.Concat(f.Types, words(f.MoreTypes)))
	}
	switch f.ScopeType {
	case scope.ByDomain:
		in.Scope.Domain = scope.Host(f.Domain)
	case scope.ByCertID:
		in.Scope.CertID = scope.ID(f.CertID)
	}
	if f.Unsigned && in.Secret == nil {
		in.Secret = new("")
	}
	var errs [5]error
	in.RetrySchedule.Set, in.RateLimit.Set = true, true
	in.Headers, in.KeepHeaders, errs[0] = parseHeaders(f.Headers)
	in.RetrySchedule.Value, errs[1] = parseSchedule(f.RetrySchedule)
	in.TimeoutSeconds, errs[2] = optionalNumber[int]("timeout_seconds", f.Timeout)
	in.DisableAfter, errs[3] = optionalNumber[int]("disable_after", f.DisableAfter)
	in.RateLimit.Value, errs[4] = optionalNumber[int]("rate_limit", f.RateLimit)
	return in, errors.Join(errs[:]...)
}

func unlessBlank(text string) *string {
	if strings.TrimSpace(text) == "" {
		return nil
	}
	return &text
}

func parseHeaders(text string) (_ *map[string]string, keep []string, _ error) {
	headers := map[string]string{}
	for i, line := range strings.Split(text, "\n") {
		name, value, ok := strings.Cut(line, ":")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		_, repeated := headers[name]
		switch {
		case name == "" && !ok:
		case !ok:
			return nil, nil, models.InvalidField("headers", "line %d has no colon; write it like Name: value", i+1)
		case repeated:
			return nil, nil, models.InvalidField("headers", "line %d repeats a name", i+1)
		case value == models.Redacted:
			keep = append(keep, name)
		default:
			headers[name] = value
		}
	}
	return &headers, keep, nil
}

func parseSchedule(text string) (schedule *[]int, _ error) {
	if text = strings.TrimSpace(text); text != "" {
		schedule = &[]int{}
	}
	if strings.EqualFold(text, noRetries) {
		return schedule, nil
	}
	for _, word := range words(strings.Trim(text, "[]")) {
		seconds, err := strconv.Atoi(word)
		if err != nil {
			return nil, models.InvalidField("retry_schedule", "%.20q is not a number of seconds", word)
		}
		*schedule = append(*schedule, seconds)
	}
	return schedule, nil
}
