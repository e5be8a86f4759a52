package export

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
)

// JSONLines has the columns of CSV, and each event's data.
var JSONLines = Format{ContentType: "application/jsonl", filename: "deliveries.jsonl", begin: beginJSONLines}

type line struct {
	DeliveryID string           `json:"delivery_id"`
	CreatedAt  time.Time        `json:"created_at"`
	State      models.State     `json:"state"`
	Type       string           `json:"type"`
	Test       bool             `json:"test"`
	EventID    string           `json:"event_id"`
	WebhookID  string           `json:"webhook_id"`
	URL        string           `json:"url"`
	Attempts   int              `json:"attempts"`
	StatusCode int              `json:"status_code"`
	ErrorClass outbound.Failure `json:"error_class"`
	Reason     string           `json:"reason"`
	About      string           `json:"about"`
	Cancelled  bool             `json:"cancelled"`
	Account    string           `json:"account"`
	// Data is null if it has been erased, or has passed the retention during the export.
	Data json.RawMessage `json:"data"`
}

func beginJSONLines(w io.Writer, e *Export) (func(context.Context, []models.Delivery) error, error) {
	out := json.NewEncoder(w)
	out.SetEscapeHTML(false)
	return func(ctx context.Context, deliveries []models.Delivery) error {
		for len(deliveries) > 0 { // a page of large events would not fit into memory
			events, err := e.payloads(ctx, deliveries)
			if err != nil {
				return err
			}
			for i, event := range events {
				if err := out.Encode(e.lineOf(deliveries[i], event.Data)); err != nil {
					return err
				}
			}
			deliveries = deliveries[len(events):]
		}
		return nil
	}, nil
}

func (e *Export) payloads(ctx context.Context, deliveries []models.Delivery) ([]models.Event, error) {
	ctx, cancel := httpx.RenewDeadline(ctx)
	defer cancel()
	return e.traffic.Payloads(ctx, deliveries)
}

func (e *Export) lineOf(d models.Delivery, data json.RawMessage) line {
	return line{
		DeliveryID: d.UID(),
		CreatedAt:  d.CreatedAt.Std(),
		State:      d.State,
		Type:       d.Type,
		Test:       d.Test,
		EventID:    d.EventUID(),
		WebhookID:  d.WebhookUID,
		URL:        d.WebhookURL,
		Attempts:   d.Attempts,
		StatusCode: d.LastStatus,
		ErrorClass: d.Failure,
		Reason:     d.Reason,
		About:      d.About,
		Cancelled:  d.Cancelled,
		Account:    cmp.Or(d.AccountKey, e.account),
		Data:       data,
	}
}
