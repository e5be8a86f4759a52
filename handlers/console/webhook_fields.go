package console

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// webhookFormOf returns the text that the form shows for a stored webhook.
func webhookFormOf(w models.Webhook) views.WebhookForm {
	f := views.WebhookForm{
		ID:             w.UID,
		URL:            w.URL,
		Description:    w.Description,
		Format:         w.Format,
		AllTypes:       slices.Contains(w.EventTypes, "*"),
		ScopeType:      w.Scope.Type,
		Domain:         w.Scope.Domain,
		CertID:         string(w.Scope.CertID),
		Channels:       strings.Join(w.Channels, " "),
		Alias:          w.Alias,
		Filter:         w.Filter,
		Template:       w.Template,
		Signing:        string(w.Signing()),
		Unsigned:       !w.Signed() && !w.Wire().Unsigned(),
		AcceptStatuses: views.Numbers(w.AcceptStatuses),
		Metadata:       jsontext.Metadata(w.Metadata),
		Timeout:        strconv.Itoa(w.TimeoutSeconds),
		DisableAfter:   strconv.Itoa(w.DisableAfter),
		Ordered:        w.Ordered,
		ClientCert:     w.ClientCert,
		CACert:         w.CACert,
		InboxDeleted:   w.InboxDeleted,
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
	if client := w.OAuth2(); client != nil {
		f.OAuth2 = views.OAuth2Form{
			TokenURL: client.TokenURL,
			ClientID: client.ClientID,
			Scopes:   strings.Join(client.Scopes, " "),
			Audience: client.Audience,
			Resource: client.Resource,
		}
	}
	for _, name := range w.HeaderNames() {
		f.Headers += name + ": " + models.Redacted + "\n"
	}
	return f
}

// webhookInputOf parses the form's text. A field that does not parse is left out and reported. The store validates the values.
func webhookInputOf(f views.WebhookForm) (models.WebhookInput, error) {
	var errs []error
	number := func(field, text string) *int {
		n, err := optionalNumber[int](field, text)
		errs = append(errs, err)
		return n
	}
	headers, keepHeaders, headersErr := parseHeaders(f.Headers)
	schedule, scheduleErr := parseSchedule(f.RetrySchedule)
	statuses, statusesErr := parseNumbers("accept_statuses", f.AcceptStatuses, "a status; write the statuses like 302, 303")
	metadata, metadataErr := parseMetadata(f.Metadata)
	errs = append(errs, headersErr, scheduleErr, statusesErr, metadataErr)
	in := models.WebhookInput{
		URL:            &f.URL,
		Description:    &f.Description,
		Format:         nilIfBlank(f.Format),
		EventTypes:     &[]string{"*"},
		Scope:          &scope.Scope{Type: f.ScopeType},
		Channels:       models.Given(splitList(f.Channels)),
		Alias:          models.Given(f.Alias),
		Secret:         nilIfBlank(f.Secret),
		Ordered:        &f.Ordered,
		ClientCert:     &f.ClientCert,
		ClientKey:      nilIfBlank(f.ClientKey),
		CACert:         &f.CACert,
		Filter:         []byte(f.Filter),
		Template:       []byte(f.Template),
		Signing:        (*models.Signing)(nilIfBlank(f.Signing)),
		OAuth2:         nullable(oauth2InputOf(f.OAuth2)),
		Headers:        headers,
		KeepHeaders:    keepHeaders,
		RetrySchedule:  nullable(schedule),
		AcceptStatuses: nullable(statuses),
		Metadata:       nullable(metadata),
		TimeoutSeconds: number("timeout_seconds", f.Timeout),
		DisableAfter:   number("disable_after", f.DisableAfter),
		RateLimit:      nullable(number("rate_limit", f.RateLimit)),
	}
	if !f.AllTypes {
		in.EventTypes = &f.Types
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
	return in, models.JoinProblems(errs...)
}

// oauth2InputOf returns nil if the token URL is blank, unless a secret has been typed for it.
func oauth2InputOf(f views.OAuth2Form) *models.OAuth2Input {
	if nilIfBlank(f.TokenURL+f.ClientSecret) == nil {
		return nil
	}
	client := models.OAuth2{TokenURL: f.TokenURL, ClientID: f.ClientID, Scopes: strings.Fields(f.Scopes), Audience: f.Audience, Resource: f.Resource}
	return &models.OAuth2Input{OAuth2: client, ClientSecret: f.ClientSecret}
}
