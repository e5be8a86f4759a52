package delivery

import (
	"net/http"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// These limit, in bytes, how much external text an attempt's error includes.
const (
	maxErrorText = 500
	maxLocation  = 300
	maxReason    = 300
)

const inboxDeleted = ": the test inbox has been deleted"

// Result is an attempt that has been made and is not recorded yet.
type Result struct {
	Outgoing
	Attempt Attempt

	// retryAfter is the delay that the receiver requested for this delivery, and pause the one for the whole webhook.
	retryAfter, pause time.Duration
	insertArgs        []any
}

// Finish turns a transport's outcome into a Result: it decides by the format's rules whether the request
// succeeded, and redacts the response. failure is nil if there was a response.
func (d *Draft) Finish(response outbound.Response, failure *outbound.Error, took time.Duration) *Result {
	redactor := webhooks.RedactorOf(*d.Webhook, d.Tokens...)
	a := Attempt{
		DeliveryID:      d.Delivery.ID,
		StartedAt:       d.at,
		DurationUS:      took.Microseconds(),
		StatusCode:      response.Status,
		Resent:          d.Delivery.Resent,
		Recovered:       d.Delivery.Recovered,
		RequestedBy:     d.Delivery.RequestedBy,
		URL:             d.Webhook.URL,
		Format:          d.Webhook.Format,
		RequestHeaders:  webhooks.RedactRequest(*d.Webhook, d.rendered.Headers),
		ResponseHeaders: redactor.Headers(response.Header),
		ResponseBody:    redactor.Body(response.Body),
		wire:            d.Webhook.Wire(),
	}
	a.setBody(d.rendered.Body, d.Event.Data)
	if failure != nil {
		a.Failure = failure.Failure
		a.Cause = failure.Cause
		a.Error = storage.SanitizeText(redactor.Text(failure.Message), maxErrorText)
	} else if !d.Webhook.Accepts(a.EffectiveStatus()) {
		a.Failure, a.Error = describeRejection(a, redactor)
	}
	retryAfter := response.RetryAfter(d.at.Add(took).Std())
	pause := a.wire.PauseForURL(d.Request.URL, a.EffectiveStatus(), response.Body, retryAfter)
	if pause > 0 { // PauseForURL knows the unit of this service's Retry-After
		retryAfter = pause
	}
	result := &Result{
		Outgoing:   d.Outgoing,
		Attempt:    a,
		retryAfter: max(retryAfter, d.TokenRetryAfter),
		pause:      pause,
	}
	result.prepareInsert()
	return result
}

// describeRejection classifies a response that is not a success.
func describeRejection(a Attempt, redactor webhooks.Redactor) (class outbound.Failure, text string) {
	text = webhooks.StatusLine(a.StatusCode)
	if a.ToDeletedInbox() {
		text += inboxDeleted
	}
	if a.StatusCode < http.StatusMultipleChoices || a.StatusCode >= http.StatusBadRequest {
		return outbound.Status, text + chatReason(a, redactor)
	}
	text += ": redirects are not followed"
	if location := a.Location(); location != "" {
		text += " (to " + storage.SanitizeText(location, maxLocation) + ")"
	}
	return outbound.Redirect, text
}

// chatReason returns a chat service's error message, to append to the status. It redacts again after decoding, because JSON escapes can hide a secret.
func chatReason(a Attempt, redactor webhooks.Redactor) string {
	if !a.Wire().Chat || a.ToDeletedInbox() {
		return ""
	}
	reason := formats.ChatReason(a.ResponseBody)
	if reason == "" {
		return ""
	}
	return ": " + storage.SanitizeText(redactor.Text(reason), maxReason)
}
