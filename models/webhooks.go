package models

import (
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// The types of package webhooks, which documents them.
type (
	Alert           = notify.Alert
	EventType       = catalogue.EventType
	TypeDetails     = catalogue.TypeDetails
	FormatExample   = catalogue.FormatExample
	EventTypeInput  = catalogue.EventTypeInput
	Health          = webhooks.Health
	Inbox           = webhooks.Inbox
	InboxRequest    = webhooks.InboxRequest
	WebhookInput    = webhooks.WebhookInput
	Offer           = catalogue.Offer
	Lane            = webhooks.Lane
	Recent          = webhooks.Recent
	UnusedType      = catalogue.UnusedType
	Hold            = webhooks.Hold
	Verdict         = webhooks.Verdict
	SendPolicy      = webhooks.SendPolicy
	WebhookRevision = webhooks.WebhookRevision
	RotateInput     = webhooks.RotateInput
	Webhook         = webhooks.Webhook
	Signing         = webhooks.Signing
	OAuth2          = webhooks.OAuth2
	OAuth2Input     = webhooks.OAuth2Input
	OwnFormat       = ownformats.OwnFormat
	FormatInput     = ownformats.FormatInput
	Fingerprints    = webhooks.Fingerprints
	FormatChange    = ownformats.FormatChange
)

// The constants of package webhooks, which documents them.
const (
	AlertFailing      = notify.AlertFailing
	AlertDisabled     = notify.AlertDisabled
	AlertRecovered    = notify.AlertRecovered
	MaxInboxes        = webhooks.MaxInboxes
	MaxInboxRequests  = webhooks.MaxInboxRequests
	HoldTrouble       = webhooks.HoldTrouble
	HoldCircuit       = webhooks.HoldCircuit
	HoldOrder         = webhooks.HoldOrder
	HoldRateLimit     = webhooks.HoldRateLimit
	HoldCap           = webhooks.HoldCap
	Redacted          = webhooks.Redacted
	Matched           = webhooks.Matched
	NoWord            = webhooks.NoWord
	NotSubscribed     = webhooks.NotSubscribed
	OutOfScope        = webhooks.OutOfScope
	NotInChannel      = webhooks.NotInChannel
	SigningHMAC       = webhooks.SigningHMAC
	SigningEd25519    = webhooks.SigningEd25519
	FilteredOut       = webhooks.FilteredOut
	Unknown           = webhooks.Unknown
	NotYetCreated     = webhooks.NotYetCreated
	SkippedAsDisabled = webhooks.SkippedAsDisabled
)

// InboxID returns the inbox that a URL names.
func InboxID(url string) (string, bool) {
	return webhooks.InboxID(url)
}

// DefaultWebhook holds the values of the fields that are not given on creation.
func DefaultWebhook() Webhook {
	return webhooks.DefaultWebhook()
}

// StatusLine names a status, such as "HTTP 404 Not Found".
func StatusLine(status int) string {
	return webhooks.StatusLine(status)
}
