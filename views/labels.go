package views

import (
	"slices"
	"strings"

	"github.com/sealpost/sealpost/models"
)

// fieldLabels has the labels that are neither in advancedFields nor just the capitalized name.
var fieldLabels = map[string]string{
	"event_id":               "Event",
	"format_headers":         "Headers",
	"oauth2":                 "OAuth 2 credentials",
	"cert_id":                "Certificate",
	"more_types":             "Other event types",
	"oauth2.audience":        "Audience",
	"oauth2.resource":        "Resource",
	"oauth2.client_id":       "Client id",
	"oauth2.client_secret":   "Client secret",
	"oauth2.scopes":          "Scopes",
	"oauth2.token_url":       "Token URL",
	"signature.algorithm":    "Algorithm",
	"signature.content":      "Signed content",
	"signature.encoding":     "Encoding",
	"signature.separator":    "Separator",
	"hidden":                 "Hide from owners",
	"accent":                 "Accent colour",
	"frame_ancestors":        "Sites that may frame the portal",
	"page":                   "First page",
	"platform_name":          "Your platform's name",
	"require_second_factor":  "Second factor for staff",
	"support_can_resend":     "Support can resend",
	"no_own_events":          "Leave built-in notices out of “All events”",
	"own_events_in_wildcard": "Built-in notices in “All events”",
	"expires_at":             "Expires",
	"return_url":             "Return URL",
	"support_url":            "Support link",
	"account":                "Account key",
	"attempts":               "Kind of attempt",
	"confirm":                "Confirmation",
	"current":                "Current password",
	"cursor":                 "Page",
	"email":                  "E-mail address",
	"example":                "Sample data",
	"headers":                "Custom headers",
	"in":                     "Account",
	"max_webhooks":           "Webhook limit",
	"overlap_seconds":        "Old secret",
	"range":                  "Time",
	"since":                  "From",
	"status":                 "Response",
	"url":                    "URL",
	"zone":                   "Time zone",
}

func fieldLabel(name string) string {
	if label, ok := fieldLabels[name]; ok {
		return label
	}
	if i := slices.IndexFunc(advancedFields, func(f field) bool { return f.name == name }); i >= 0 {
		return advancedFields[i].label
	}
	return capitalized(strings.ReplaceAll(name, "_", " "))
}

// formOrder has the fields of the longer forms in the order of their pages.
var formOrder = slices.Concat(
	strings.Fields(`email code current password platform_name account key name prefix number role accounts other_accounts url description format
		event_types more_types scope domain cert_id filter template title body format_headers signature.content signature.algorithm signature.encoding signature.separator`),
	advancedNames,
	strings.Fields(`time_zone max_webhooks example logo accent support_url formats default_format frame_ancestors visitor return_url page theme status expires_at until reason confirm`),
)

func inFormOrder(errors []models.FieldError) []models.FieldError {
	return slices.SortedStableFunc(slices.Values(errors), func(a, b models.FieldError) int {
		return slices.Index(formOrder, a.Field) - slices.Index(formOrder, b.Field)
	})
}
