package views

import "strings"

// fieldLabels are the words for the store's fields, where capitalizing the name is not enough.
var fieldLabels = map[string]string{
	"account":         "Account key",
	"attempts":        "Kind of attempt",
	"ca_cert":         "Private CA",
	"client_cert":     "Client certificate",
	"confirm":         "Confirmation",
	"current":         "Current password",
	"cursor":          "Page",
	"email":           "E-mail address",
	"example":         "Sample data",
	"headers":         "Custom headers",
	"in":              "Account",
	"overlap_seconds": "Old secret",
	"range":           "Time",
	"since":           "From",
	"status":          "Response",
	"timeout_seconds": "Timeout",
	"url":             "URL",
	"zone":            "Time zone",
}

func fieldLabel(name string) string {
	if label, ok := fieldLabels[name]; ok {
		return label
	}
	return capitalized(strings.ReplaceAll(name, "_", " "))
}
