package delivery

import (
	"slices"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// These functions mask credentials for callers with read-only access: see webhooks.SeesCredentials.

// isAlert reports whether an event type is about a webhook. Earlier releases put the whole URL into its data.
func isAlert(eventType string) bool {
	return slices.Contains([]string{notify.AlertFailing, notify.AlertDisabled, notify.AlertRecovered}, eventType)
}

// MaskedEvent masks the URL in an alert.
func MaskedEvent(e Event) Event {
	if isAlert(e.Type) {
		e.Data = webhooks.MaskJSON(e.Data)
		e.About = webhooks.MaskText(e.About)
	}
	return e
}

// MaskedDelivery masks a delivery's URL and its error.
func MaskedDelivery(d Delivery) Delivery {
	d.Reason = webhooks.MaskText(webhooks.RedactorOfURL(d.WebhookURL).Text(d.Reason))
	d.WebhookURL = webhooks.MaskURL(d.WebhookURL)
	if isAlert(d.Type) {
		d.About = webhooks.MaskText(d.About)
	}
	return d
}

// MaskedAttempt masks the URL and the fixed headers, also where the response repeats them. own are the operator's formats.
func MaskedAttempt(a Attempt, eventType string, own []*formats.Format) Attempt {
	var hidden []string
	if _, builtIn := formats.Lookup(a.Format); !builtIn {
		if a.RequestHeaders == nil && len(a.ResponseBody) > 0 { // the request was not loaded, so the values to mask are unknown
			a.ResponseBody = []byte(webhooks.Redacted)
		}
		format, found := formats.Find(own, a.Format)
		if !found {
			format = formats.Named(a.Format)
		}
		a.RequestHeaders, hidden = webhooks.MaskHeaders(a.RequestHeaders, format)
	}
	redactor := webhooks.RedactorOfURL(a.URL, hidden...)
	a.URL = webhooks.MaskURL(a.URL)
	a.Error = webhooks.MaskText(redactor.Text(a.Error))
	a.ResponseBody = redactor.Body(a.ResponseBody)
	a.ResponseHeaders = slices.Clone(a.ResponseHeaders)
	for i, h := range a.ResponseHeaders {
		a.ResponseHeaders[i] = formats.Header{Name: h.Name, Value: webhooks.MaskText(redactor.Text(h.Value))}
	}
	if isAlert(eventType) {
		a.RequestFrame = webhooks.MaskJSON(a.RequestBody())
		a.DataAt = -1
		a.ResponseBody = webhooks.MaskJSON(a.ResponseBody)
	}
	return a
}

// MaskedInboxRequest masks the fixed headers of a request, which does not record its format.
func MaskedInboxRequest(r webhooks.InboxRequest, own []*formats.Format) webhooks.InboxRequest {
	r.Headers, _ = webhooks.MaskHeaders(r.Headers, slices.Concat(formats.All, own)...)
	if isAlert(r.Type) {
		r.Body = webhooks.MaskJSON(r.Body)
	}
	return r
}
