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

// A webhook becomes a form in webhookFormOf. A posted form is read by postedWebhook, and becomes an input in webhookInputOf.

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
		Metadata:       formatMetadata(w.Metadata),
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

func (c *requestContext) postedWebhook() views.WebhookForm {
	noTypesGiven := c.field("types") == "" && c.field("event_types") == "" && c.field("more_types") == ""
	f := views.WebhookForm{
		ID:             c.id(),
		URL:            c.field("url"),
		Description:    c.field("description"),
		Format:         c.field("format"),
		AllTypes:       c.field("types") == "all" || noTypesGiven,
		ScopeType:      cmp.Or(c.field("scope_type"), scope.All),
		Domain:         c.field("domain"),
		CertID:         c.field("cert_id"),
		Channels:       c.field("channels"),
		Alias:          c.field("uid"),
		Filter:         c.field("filter"),
		Template:       c.field("template"),
		Signing:        c.field("signing"),
		Secret:         c.field("secret"),
		Unsigned:       c.field("unsigned") != "",
		Headers:        c.field("headers"),
		RetrySchedule:  c.field("retry_schedule"),
		Timeout:        c.field("timeout_seconds"),
		DisableAfter:   c.field("disable_after"),
		RateLimit:      c.field("rate_limit"),
		Ordered:        c.field("ordered") != "",
		ClientCert:     c.field("client_cert"),
		ClientKey:      c.field("client_key"),
		CACert:         c.field("ca_cert"),
		AcceptStatuses: c.field("accept_statuses"),
		Metadata:       c.field("metadata"),
		OAuth2: views.OAuth2Form{
			TokenURL:     c.field("oauth2.token_url"),
			ClientID:     c.field("oauth2.client_id"),
			ClientSecret: c.field("oauth2.client_secret"),
			Scopes:       c.field("oauth2.scopes"),
			Audience:     c.field("oauth2.audience"),
			Resource:     c.field("oauth2.resource"),
		},
	}
	f.Types = slices.Concat(c.r.PostForm["event_types"], splitList(c.field("more_types")))
	return f
}

// webhookInputOf parses the form's text. A field that does not parse is left out and reported. The store validates the values.
func webhookInputOf(f views.WebhookForm) (models.WebhookInput, error) {
	in := models.WebhookInput{
		URL:         &f.URL,
		Description: &f.Description,
		Format:      nilIfBlank(f.Format),
		EventTypes:  &[]string{"*"},
		Scope:       &scope.Scope{Type: f.ScopeType},
		Channels:    models.Given(splitList(f.Channels)),
		Alias:       models.Given(f.Alias),
		Secret:      nilIfBlank(f.Secret),
		Ordered:     &f.Ordered,
		ClientCert:  &f.ClientCert,
		ClientKey:   nilIfBlank(f.ClientKey),
		CACert:      &f.CACert,
		Filter:      []byte(f.Filter),
		Template:    []byte(f.Template),
		Signing:     (*models.Signing)(nilIfBlank(f.Signing)),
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
	in.RetrySchedule.Set = true
	in.RateLimit.Set = true
	in.AcceptStatuses.Set = true
	in.Metadata.Set = true
	in.OAuth2.Set = true
	in.OAuth2.Value = oauth2InputOf(f.OAuth2)
	var headersErr, scheduleErr, timeoutErr, disableErr, rateErr, statusesErr, metadataErr error
	in.Headers, in.KeepHeaders, headersErr = parseHeaders(f.Headers)
	in.RetrySchedule.Value, scheduleErr = parseSchedule(f.RetrySchedule)
	in.TimeoutSeconds, timeoutErr = optionalNumber[int]("timeout_seconds", f.Timeout)
	in.DisableAfter, disableErr = optionalNumber[int]("disable_after", f.DisableAfter)
	in.RateLimit.Value, rateErr = optionalNumber[int]("rate_limit", f.RateLimit)
	in.AcceptStatuses.Value, statusesErr = parseNumbers("accept_statuses", f.AcceptStatuses, "a status; write the statuses like 302, 303")
	in.Metadata.Value, metadataErr = parseMetadata(f.Metadata)
	return in, models.JoinProblems(headersErr, scheduleErr, timeoutErr, disableErr, rateErr, statusesErr, metadataErr)
}

// oauth2InputOf returns nil if the token URL is blank, unless a secret has been typed for it.
func oauth2InputOf(f views.OAuth2Form) *models.OAuth2Input {
	if nilIfBlank(f.TokenURL+f.ClientSecret) == nil {
		return nil
	}
	client := models.OAuth2{TokenURL: f.TokenURL, ClientID: f.ClientID, Scopes: strings.Fields(f.Scopes), Audience: f.Audience, Resource: f.Resource}
	return &models.OAuth2Input{OAuth2: client, ClientSecret: f.ClientSecret}
}
