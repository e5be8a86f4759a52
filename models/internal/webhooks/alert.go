package webhooks

import (
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// The event types of an Alert.
const (
	AlertFailing   = "webhook.failing"
	AlertDisabled  = "webhook.disabled"
	AlertRecovered = "webhook.recovered"
)

// alertGap is the least time from one alert of trouble to the next AlertFailing. It keeps a receiver
// that flaps from raising a storm.
const alertGap = time.Hour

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

// chooseAlert takes the health that already counts the outcome. It returns "" if there is no news.
func chooseAlert(h Health, o Outcome) string {
	switch {
	case !h.Enabled:
		return AlertDisabled
	case o.Succeeded && h.Alerted:
		return AlertRecovered
	case o.Final && !h.Alerted && o.At.Sub(h.AlertedAt) >= alertGap:
		return AlertFailing
	}
	return ""
}

func noteAlert(h Health, kind string, now storage.Time) Health {
	switch kind {
	case AlertFailing, AlertDisabled:
		h.Alerted = true
		h.AlertedAt = now
	case AlertRecovered:
		h.Alerted = false
	}
	return h
}
