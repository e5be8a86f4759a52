package notify

import (
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/throttle"
)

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

// AlertMail is the text of an alert.
type AlertMail struct {
	Subject, Body string
	// Links lead to the console. An address that has a ReturnURL gets that in their place.
	Links string
}

func mailConfirmationLink(tx *storage.Tx, a AlertAddress, account string) error {
	settings, err := settings.Load(tx.Conn)
	if err != nil {
		return err
	}
	link, err := a.link(tx.Conn, "/confirm/")
	if err != nil {
		return err
	}
	const body = "Someone asked for this address to receive the webhook alerts of %s.\n\n" +
		"Confirm it here:\n%s\n\n" +
		"The link works until %s. If you do not want the alerts, ignore this message.\n"
	return QueueMail(tx, Mail{
		To:      a.Email,
		Subject: "Confirm your address for alerts from " + settings.Product(),
		Body:    fmt.Sprintf(body, account, link, a.ConfirmBy.Std().Format(storage.MessageTime)),
	})
}

// AlertEveryone queues an alert for the account's owners and its confirmed addresses, once for each.
func AlertEveryone(tx *storage.Tx, account int64, owners []string, m AlertMail) error {
	for _, owner := range owners {
		if err := QueueMail(tx, Mail{To: owner, Subject: m.Subject, Body: m.Body + m.Links}); err != nil {
			return err
		}
	}
	addresses, err := confirmedAddresses(tx, account)
	if err != nil {
		return err
	}
	addresses = slices.DeleteFunc(addresses, func(a AlertAddress) bool { return slices.Contains(owners, a.Email) })
	return alertAddresses(tx, addresses, m)
}

// When renewals fail, they tend to fail for every certificate of an account, so these alerts have a daily limit.
const (
	certificateAlertsPerDay = 10
	lastCertificateAlert    = "So many certificates are overdue that no more of these messages are sent for up to a day.\n" +
		"The Certificates page lists them all.\n\n"
)

// AlertOfCertificate queues an alert for the account's confirmed addresses, up to the daily limit.
func AlertOfCertificate(tx *storage.Tx, account int64, m AlertMail) error {
	addresses, err := confirmedAddresses(tx, account)
	if err != nil || len(addresses) == 0 {
		return err
	}
	settings, err := settings.Load(tx.Conn)
	if err != nil || settings.NoCertificates {
		return err
	}
	daily := throttle.Limit{Subject: fmt.Sprint("certificate alerts ", account), Max: certificateAlertsPerDay, Window: 24 * time.Hour}
	if err := throttle.Spend(tx, daily); storage.Is(err, storage.Throttled) {
		return nil
	} else if err != nil {
		return err
	}
	if err := throttle.Check(tx, daily); storage.Is(err, storage.Throttled) {
		m.Body += lastCertificateAlert
	} else if err != nil {
		return err
	}
	return alertAddresses(tx, addresses, m)
}

func confirmedAddresses(tx *storage.Tx, account int64) (all []AlertAddress, err error) {
	err = tx.Bun.NewSelect().Model(&all).Where("account_id = ? AND confirmed_at <> 0", account).Order("id").Scan(tx.Ctx)
	return all, err
}

func alertAddresses(tx *storage.Tx, addresses []AlertAddress, m AlertMail) error {
	for _, a := range addresses {
		stop, err := a.link(tx.Conn, "/unsubscribe/")
		if err != nil {
			return err
		}
		links := m.Links
		if a.ReturnURL != "" {
			links = "To see more:\n" + a.ReturnURL + "\n"
		}
		body := m.Body + links + "\nTo stop these alerts:\n" + stop + "\n"
		if err := QueueMail(tx, Mail{To: a.Email, Subject: m.Subject, Body: body, Unsubscribe: stop}); err != nil {
			return err
		}
	}
	return nil
}
