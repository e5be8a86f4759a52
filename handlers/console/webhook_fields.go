package console

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// A webhook becomes a form in formOf. A posted form is read by typedWebhook, and becomes an input in inputOf.

const noRetries = "none"

func formOf(w models.Webhook) views.WebhookForm {
	f := views.WebhookForm{
		ID:           w.UID,
		URL:          w.URL,
		Description:  w.Description,
		Format:       w.Format,
		AllTypes:     slices.Contains(w.EventTypes, "*"),
		ScopeType:    w.Scope.Type,
		Domain:       w.Scope.Domain,
		CertID:       string(w.Scope.CertID),
		Unsigned:     !w.Signed(),
		Timeout:      strconv.Itoa(w.TimeoutSeconds),
		DisableAfter: strconv.Itoa(w.DisableAfter),
		Ordered:      w.Ordered,
		ClientCert:   w.ClientCert,
		CACert:       w.CACert,
	}
	if !f.AllTypes {
		f.Types = w.EventTypes
	}
	if w.RateLimit > 0 {
		f.RateLimit = strconv.Itoa(w.RateLimit)
	}
	if w.RetrySchedule != nil {
		f.RetrySchedule = formatSchedule(*w.RetrySchedule)
	}
	for _, name := range w.HeaderNames() {
		f.Headers += name + ": " + models.Redacted + "\n"
	}
	return f
}

func (c *call) typedWebhook() views.WebhookForm {
	noTypesGiven := c.field("types") == "" && c.field("event_types") == "" && c.field("more_types") == ""
	return views.WebhookForm{
		ID:            c.id(),
		URL:           c.field("url"),
		Description:   c.field("description"),
		Format:        c.field("format"),
		AllTypes:      c.field("types") == "all" || noTypesGiven,
		Types:         c.r.PostForm["event_types"],
		MoreTypes:     c.field("more_types"),
		ScopeType:     cmp.Or(c.field("scope_type"), scope.All),
		Domain:        c.field("domain"),
		CertID:        c.field("cert_id"),
		Secret:        c.field("secret"),
		Unsigned:      c.field("unsigned") != "",
		Headers:       c.field("headers"),
		RetrySchedule: c.field("retry_schedule"),
		Timeout:       c.field("timeout_seconds"),
		DisableAfter:  c.field("disable_after"),
		RateLimit:     c.field("rate_limit"),
		Ordered:       c.field("ordered") != "",
		ClientCert:    c.field("client_cert"),
		ClientKey:     c.field("client_key"),
		CACert:        c.field("ca_cert"),
	}
}

// inputOf turns text into values, and leaves out those that it cannot read. Whether the values will
// do is for the store to say.
func inputOf(f views.WebhookForm) (models.WebhookInput, error) {
	in := models.WebhookInput{
		URL:         &f.URL,
		Description: &f.Description,
		Format:      unlessBlank(f.Format),
		EventTypes:  &[]string{"*"},
		Scope:       &scope.Scope{Type: f.ScopeType},
		Secret:      unlessBlank(f.Secret),
		Ordered:     &f.Ordered,
		ClientCert:  &f.ClientCert,
		ClientKey:   unlessBlank(f.ClientKey),
		CACert:      &f.CACert,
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
	in.RetrySchedule.Set = true
	in.RateLimit.Set = true
	var headersErr, scheduleErr, timeoutErr, disableErr, rateErr error
	in.Headers, in.KeepHeaders, headersErr = parseHeaders(f.Headers)
	in.RetrySchedule.Value, scheduleErr = parseSchedule(f.RetrySchedule)
	in.TimeoutSeconds, timeoutErr = optionalNumber[int]("timeout_seconds", f.Timeout)
	in.DisableAfter, disableErr = optionalNumber[int]("disable_after", f.DisableAfter)
	in.RateLimit.Value, rateErr = optionalNumber[int]("rate_limit", f.RateLimit)
	return in, models.JoinProblems(headersErr, scheduleErr, timeoutErr, disableErr, rateErr)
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
		name = strings.TrimSpace(name)
		value = strings.TrimSpace(value)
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

func formatSchedule(schedule []int) string {
	if len(schedule) == 0 {
		return noRetries
	}
	waits := make([]string, len(schedule))
	for i, seconds := range schedule {
		waits[i] = strconv.Itoa(seconds)
	}
	return strings.Join(waits, ", ")
}

// parseSchedule returns nil for an empty field, which stands for the format's schedule.
func parseSchedule(text string) (schedule *[]int, _ error) {
	text = strings.TrimSpace(text)
	if text != "" {
		schedule = &[]int{}
	}
	if strings.EqualFold(text, noRetries) {
		return schedule, nil
	}
	for _, word := range words(strings.Trim(text, "[]")) {
		seconds, err := strconv.Atoi(word)
		if err != nil {
			return nil, models.InvalidField("retry_schedule", "%.20q is not a number of seconds; write the waits like 5, 60, 3600", word)
		}
		*schedule = append(*schedule, seconds)
	}
	return schedule, nil
}
