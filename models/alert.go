package models

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/scope"
)

// The event types of an Alert.
const (
	AlertFailing   = "webhook.failing"
	AlertDisabled  = "webhook.disabled"
	AlertRecovered = "webhook.recovered"
)

// alertGap keeps a receiver that flaps from raising a storm.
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

// alert tells the owners and the operator, unless they know already.
func (tx *txn) alert(w *Webhook, r *Result, kind string) error {
	if kind == AlertRecovered && !w.Alerted || kind == AlertFailing && (w.Alerted || tx.now.Sub(w.AlertedAt) < alertGap) {
		return nil
	}
	if w.Alerted = kind != AlertRecovered; w.Alerted {
		w.AlertedAt = tx.now
	}
	alert := Alert{
		Kind: kind, Account: r.Account.Key, WebhookID: w.UID, WebhookURL: w.URL, Reason: w.DisabledReason,
		EventID: r.Event.UID(), EventType: r.Delivery.Type, DeliveryID: r.Delivery.UID(), LastError: r.Attempt.Error,
		Link: tx.store.URL("/service-webhooks/" + w.UID), At: tx.now.Std(),
	}
	owners, err := collect(tx.conn, single[string], `SELECT email FROM users JOIN memberships ON user_id = id
		WHERE account_id = ? AND role <> 'support' AND password_hash <> ''`, w.AccountID)
	if err != nil {
		return err
	}
	for _, owner := range owners {
		if err := tx.mail(alert.mail(owner, tx.store.URL("/deliveries/"+alert.DeliveryID))); err != nil {
			return err
		}
	}
	// The operator's own webhooks raise no events: each would be sent to the webhook that is failing.
	if operator := tx.store.config.AlertAccount; operator == "" || operator == alert.Account {
		return nil
	}
	return tx.later(AlertTask{Alert: alert})
}

func (a Alert) mail(to, deliveryLink string) Mail {
	state, lead := "has recovered", "Deliveries to this webhook succeed again. Those that failed can be sent again from its page."
	switch a.Kind {
	case AlertFailing:
		state, lead = "is failing", "A delivery to this webhook has failed for good. If that continues, the webhook may be disabled."
	case AlertDisabled:
		state, lead = "was disabled", "This webhook was disabled: "+a.Reason+".\nEvents are kept. Mend the receiver, then enable the webhook and send what was missed."
	}
	var body strings.Builder
	fmt.Fprintf(&body, "%s\n\nAccount:    %s\nWebhook:    %s (%s)\nEvent:      %s (%s)\n", lead, a.Account, a.WebhookURL, a.WebhookID, a.EventType, a.EventID)
	if a.LastError != "" {
		fmt.Fprintf(&body, "Last error: %s\n", a.LastError)
	}
	fmt.Fprintf(&body, "Time:       %s\n\nThe webhook:  %s\nThe delivery: %s\n", a.At.Format(mailTime), a.Link, deliveryLink)
	return Mail{To: to, Subject: fmt.Sprintf("Your webhook to %s %s", scope.Host(a.WebhookURL), state), Body: body.String()}
}

// PublishAlert publishes an alert to the operator's account, once however often it is called.
func (s *Store) PublishAlert(ctx context.Context, alert Alert) error {
	operator, err := s.Tenant(ctx, Operator(system.Door), s.config.AlertAccount)
	if Is(err, NotFound) {
		s.log.Warn("an alert was dropped because the --alert-account does not exist", "account", s.config.AlertAccount)
		return nil
	}
	if err != nil {
		return err
	}
	data, err := json.Marshal(alert)
	if err != nil {
		return err
	}
	key := fmt.Sprintf("%s/%s/%d", alert.Kind, alert.WebhookID, alert.At.UnixMicro())
	_, err = operator.Publish(ctx, EventInput{Type: alert.Kind, Data: data, Timestamp: alert.At}, key)
	return err
}
