package api

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
)

// Delivery is exported so that huma sees its fields inside deliveryDetail.
type Delivery struct {
	ID            string            `json:"id"`
	EventID       string            `json:"event_id"`
	WebhookID     string            `json:"webhook_id"`
	Type          string            `json:"type" doc:"The event's type in the webhook's format"`
	State         models.State      `json:"state" enum:"pending,succeeded,failed,skipped"`
	Cancelled     bool              `json:"cancelled" doc:"It is skipped, and only an admin can resend it"`
	Test          bool              `json:"test"`
	Erased        bool              `json:"erased" doc:"The event's data has been erased, and with it the attempts' headers and bodies"`
	AttemptCount  int               `json:"attempt_count"`
	StatusCode    int               `json:"status_code" doc:"Of the last attempt; 0 when no answer came"`
	ErrorClass    *outbound.Failure `json:"error_class"`
	Reason        *string           `json:"reason" doc:"The last error, or why the delivery was skipped"`
	NextAttemptAt *time.Time        `json:"next_attempt_at"`
	CreatedAt     time.Time         `json:"created_at"`
	Account       string            `json:"account,omitempty" doc:"In a list of all accounts' deliveries, and in a sample"`
}

func deliveryOf(d models.Delivery) Delivery {
	return Delivery{
		ID:            d.UID(),
		EventID:       d.EventUID(),
		WebhookID:     d.WebhookUID,
		Type:          d.Type,
		State:         d.State,
		Cancelled:     d.Cancelled,
		Test:          d.Test,
		Erased:        d.Erased,
		AttemptCount:  d.Attempts,
		StatusCode:    d.LastStatus,
		ErrorClass:    httpx.OrNull(d.Failure),
		Reason:        httpx.OrNull(d.Reason),
		NextAttemptAt: timeOrNull(d.NextAttemptAt()),
		CreatedAt:     d.CreatedAt.Std(),
		Account:       d.AccountKey,
	}
}

type deliveryDetail struct {
	Delivery
	WaitingFor models.Hold `json:"waiting_for,omitempty" enum:"circuit_open,ordered,rate_limit,concurrency,own_trouble,paused,resuming"`
	Attempts   []attempt   `json:"attempts" doc:"Oldest first"`
}

type attempt struct {
	Number     int               `json:"number"`
	Trigger    models.Trigger    `json:"trigger" enum:"first,retry,resend,recovery,test"`
	By         *string           `json:"by" doc:"Who asked for a resend, a recovery or a test, as the audit log names them"`
	StartedAt  time.Time         `json:"started_at"`
	DurationMS int64             `json:"duration_ms"`
	StatusCode int               `json:"status_code" doc:"0 when no answer came"`
	Error      string            `json:"error" doc:"Empty for a success"`
	ErrorClass *outbound.Failure `json:"error_class" doc:"dns, refused, tls, timeout, blocked, connection, redirect, status or oauth2"`
	Request    attemptRequest    `json:"request"`
	Response   *attemptResponse  `json:"response,omitempty"`
}

type attemptRequest struct {
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers"`
	Body    *string           `json:"body" doc:"The exact bytes; null for older attempts once the bodies add up to 8 MiB"`
}

type attemptResponse struct {
	Headers map[string]string `json:"headers"`
	Body    string            `json:"body" doc:"The first 16 KiB"`
}

func headerMap(headers []formats.Header) map[string]string {
	m := make(map[string]string, len(headers))
	for _, h := range headers {
		if earlier, ok := m[h.Name]; ok {
			h.Value = earlier + ", " + h.Value
		}
		m[h.Name] = h.Value
	}
	return m
}

// maxBodiesShown limits the total size of the request bodies in one response. The newest attempts come first.
const maxBodiesShown = 8 << 20

func (c *requestContext) detailOf(d models.DeliveryDetail) deliveryDetail {
	detail := deliveryDetail{Delivery: deliveryOf(d.Delivery), WaitingFor: d.Wait.Hold, Attempts: make([]attempt, len(d.History))}
	budget := maxBodiesShown
	for i, a := range slices.Backward(d.History) {
		out := attempt{
			Number:     a.Number,
			Trigger:    d.TriggerOf(a),
			By:         c.actor(a.RequestedBy),
			StartedAt:  a.StartedAt.Std(),
			DurationMS: a.Duration().Milliseconds(),
			StatusCode: a.StatusCode,
			Error:      a.Error,
			ErrorClass: httpx.OrNull(a.Failure),
			Request:    attemptRequest{URL: a.URL, Headers: headerMap(a.RequestHeaders)},
		}
		if budget > 0 {
			out.Request.Body = new(string(a.RequestBody()))
			budget -= len(*out.Request.Body)
		}
		if a.StatusCode != 0 {
			out.Response = &attemptResponse{Headers: headerMap(a.ResponseHeaders), Body: string(a.ResponseBody)}
		}
		detail.Attempts[i] = out
	}
	return detail
}

func getDelivery(c *requestContext, p *objectPath, _ none) (deliveryDetail, error) {
	d, err := c.tenant.Delivery(c.ctx, p.ID)
	return c.detailOf(d), err
}

func resendDelivery(c *requestContext, p *objectPath, _ none) (Delivery, error) {
	if err := c.tenant.ResendEvenIfCancelled(c.ctx, p.ID); err != nil {
		return Delivery{}, err
	}
	d, err := c.tenant.Delivery(c.ctx, p.ID)
	return deliveryOf(d.Delivery), err
}
