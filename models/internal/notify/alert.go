package notify

import "time"

// The event types of an Alert.
const (
	AlertFailing   = "webhook.failing"
	AlertDisabled  = "webhook.disabled"
	AlertRecovered = "webhook.recovered"
)

// Alert is a change in a webhook's health, as the operator's webhooks receive it.
type Alert struct {
	Kind       string    `json:"kind"`
	Account    string    `json:"account"`
	WebhookID  string    `json:"webhook_id"`
	WebhookURL string    `json:"webhook_url"`
	EventID    string    `json:"event_id"`
	EventType  string    `json:"event_type"`
	DeliveryID string    `json:"delivery_id"`
	LastError  string    `json:"last_error,omitempty"`
	Reason     string    `json:"disabled_reason,omitempty"`
	Link       string    `json:"link"`
	At         time.Time `json:"at"`
}
