package delivery

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// sendAlert queues an e-mail to each owner and alert address, and an event for the operator.
func sendAlert(tx *storage.Tx, w webhooks.Webhook, r *Result, kind string) error {
	alert := notify.Alert{
		Kind:       kind,
		Account:    r.Account.Key,
		WebhookID:  w.UID,
		WebhookURL: webhooks.MaskURL(w.URL),
		Reason:     webhooks.Masked(w).DisabledReason,
		EventID:    r.Event.UID(),
		EventType:  r.Delivery.Type,
		DeliveryID: r.Delivery.UID(),
		LastError:  webhooks.MaskText(webhooks.RedactorOfURL(r.Attempt.URL).Text(r.Attempt.Error)),
		Link:       tx.Store.URL("/service-webhooks/" + w.UID),
		At:         tx.Now.Std(),
	}
	account, err := accounts.Find(tx.Conn, "id = ?", w.AccountID) // r.Account has no name
	if err != nil {
		return err
	}
	mail := alertMail(alert, account.Name, w.Description, tx.Store.URL("/deliveries/"+alert.DeliveryID))
	owners, err := auth.AlertRecipients(tx.Conn, w.AccountID)
	if err != nil {
		return err
	}
	if err := notify.AlertEveryone(tx, w.AccountID, owners, mail); err != nil {
		return err
	}
	// Alerts about the operator's own webhooks are not published: they would go to the failing webhook itself.
	if operator := tx.Store.Config.AlertAccount; operator == "" || operator == alert.Account {
		return nil
	}
	return tx.EnqueueNow(AlertTask{Alert: alert})
}

func alertMail(a notify.Alert, accountName, description, deliveryLink string) notify.AlertMail {
	var state, lead string
	switch a.Kind {
	case notify.AlertFailing:
		state = "is failing"
		lead = "A delivery to this webhook has failed and will not be retried. If that continues, the webhook may be disabled."
	case notify.AlertDisabled:
		state = "was disabled"
		lead = "This webhook was disabled: " + a.Reason + ".\n" +
			"Events are kept. Fix the receiver, then enable the webhook and send what was missed."
	case notify.AlertRecovered:
		state = "has recovered"
		lead = "Deliveries to this webhook succeed again. Those that failed can be sent again from its page."
	}
	var body strings.Builder
	fmt.Fprintf(&body, "%s\n\n", lead)
	fmt.Fprintf(&body, "Account:    %s (%s)\n", accountName, a.Account)
	if description == "" {
		fmt.Fprintf(&body, "Webhook:    %s (%s)\n", a.WebhookURL, a.WebhookID)
	} else {
		fmt.Fprintf(&body, "Webhook:    %s (%s)\n", description, a.WebhookID)
		fmt.Fprintf(&body, "URL:        %s\n", a.WebhookURL)
	}
	fmt.Fprintf(&body, "Event:      %s (%s)\n", a.EventType, a.EventID)
	if a.LastError != "" {
		fmt.Fprintf(&body, "Last error: %s\n", a.LastError)
	}
	fmt.Fprintf(&body, "Time:       %s\n\n", a.At.Format(storage.MessageTime))
	return notify.AlertMail{
		Subject: fmt.Sprintf("Your webhook to %s %s", scope.Host(a.WebhookURL), state),
		Body:    body.String(),
		Links:   fmt.Sprintf("The webhook:  %s\nThe delivery: %s\n", a.Link, deliveryLink),
	}
}

// PublishAlert publishes an alert to the operator's account. It is idempotent.
func (s *Store) PublishAlert(ctx context.Context, alert notify.Alert) error {
	operator, err := accounts.PermitByKey(ctx, s.core, access.Operator(access.System.Door), s.core.Config.AlertAccount)
	if storage.Is(err, storage.NotFound) {
		s.core.Log.Warn("an alert was dropped because the --alert-account does not exist", "account", s.core.Config.AlertAccount)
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
	_, err = NewTenant(operator).Publish(ctx, EventInput{Type: alert.Kind, Data: data, Timestamp: alert.At}, key)
	return err
}

// AlertTask publishes an alert to the operator's account.
type AlertTask struct {
	Alert notify.Alert `json:"alert"`
}

func (AlertTask) Kind() string { return "alert" }
