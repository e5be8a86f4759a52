package delivery

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// SmallEvent is the size up to which an event's data is loaded along with its delivery. Larger
// data waits until Compose, so that a sender can bound how much of it is in memory.
const SmallEvent = 16 << 10

// Outgoing is a delivery that is due, with its webhook as it is now.
type Outgoing struct {
	Delivery Delivery
	Event    Event
	Webhook  *webhooks.Webhook
	Account  access.Account

	stamp int64
}

// LoadBatch returns those of the deliveries that still wait for their batch job.
func (s *Store) LoadBatch(ctx context.Context, deliveries []int64) ([]Outgoing, error) {
	return s.loadOutgoing(ctx, deliveries, "d.route = 0")
}

// LoadLane returns those of the deliveries that are in their webhook's lane and due.
func (s *Store) LoadLane(ctx context.Context, deliveries []int64) ([]Outgoing, error) {
	return s.loadOutgoing(ctx, deliveries, "d.route + 0 > 0 AND d.due_at <= ?", int64(s.core.Now()))
}

func (s *Store) loadOutgoing(ctx context.Context, deliveries []int64, where string, args ...any) ([]Outgoing, error) {
	if len(deliveries) == 0 {
		return nil, nil
	}
	c := s.core.Reader(ctx)
	among, list := s.core.DB.Among(deliveries)
	// The concatenation keeps PostgreSQL from searching every pending delivery instead of these few.
	loaded, err := storage.Collect(c, outgoingFields, `SELECT d.id, d.nonce, d.account_id, d.event_id, d.webhook_id, d.test, d.attempts, d.round,
		e.nonce, e.type, e.cert_id, e.entity_id, e.occurred_at, e.created_at, e.size, e.domains, e.fact,
		CASE WHEN e.size <= ? THEN e.data END, w.stamp, a.key, a.number
		FROM deliveries d JOIN events e ON e.id = d.event_id JOIN webhooks w ON w.id = d.webhook_id JOIN accounts a ON a.id = d.account_id
		WHERE d.id`+among+` AND d.state || '' = 'pending' AND `+where+` ORDER BY d.id`, append([]any{SmallEvent, list}, args...)...)
	if err != nil {
		return nil, err
	}
	for i := range loaded {
		o := &loaded[i]
		o.Event.ID, o.Delivery.EventNonce, o.Delivery.State = o.Delivery.EventID, o.Event.Nonce, Pending
		if o.Webhook, err = webhooks.AtStamp(c, o.Delivery.WebhookID, o.stamp); err != nil {
			return nil, err
		}
	}
	return loaded, nil
}

func outgoingFields(o *Outgoing) []any {
	d, e := &o.Delivery, &o.Event
	return []any{
		&d.ID, &d.Nonce, &d.AccountID, &d.EventID, &d.WebhookID, &d.Test, &d.Attempts, &d.Round,
		&e.Nonce, &e.Type, (*string)(&e.CertID), &e.EntityID, (*int64)(&e.OccurredAt), (*int64)(&e.CreatedAt), &e.Size, &e.Domains, &e.Fact,
		&e.Data, &o.stamp, &o.Account.Key, &o.Account.Number,
	}
}

// Sendable reports whether the webhook takes the delivery at all. A test works while it is disabled.
func (o Outgoing) Sendable() bool {
	return o.Webhook.Active() || o.Delivery.Test && o.Webhook.ID != 0 && o.Webhook.DeletedAt == 0
}

// Draft is a signed request that is about to be sent.
type Draft struct {
	Outgoing
	Request outbound.Request

	rendered formats.Request // with the custom headers
	at       storage.Time
}

// ErrNothingToSend means that Compose has found no request to make and has settled the delivery.
var ErrNothingToSend = errors.New("nothing to send")

// Compose signs the next attempt.
func (s *Store) Compose(ctx context.Context, o Outgoing) (*Draft, error) {
	if o.Event.Data == nil {
		data, err := storage.Collect(s.core.Reader(ctx), storage.Single[[]byte], "SELECT data FROM events WHERE id = ?", o.Event.ID)
		if err != nil {
			return nil, err
		}
		if len(data) == 0 {
			return nil, ErrNothingToSend // its account has just been deleted
		}
		o.Event.Data = data[0]
	}
	fact, err := DecodeFact(o.Event.Fact)
	if err != nil {
		return nil, err
	}
	w, format, now := o.Webhook, o.Webhook.Wire(), s.core.Now()
	event, ok := formats.Event{Type: o.Event.Type, Data: o.Event.Data, EntityID: o.Event.EntityID}, true
	if fact != nil {
		event, ok = format.Translate(*fact)
	}
	if !ok { // the format was changed while the delivery waited
		err := s.core.Write(ctx, w.AccountID, func(tx *storage.Tx) error {
			return skip(tx, "the "+w.Format+" format has no event for "+o.Event.Type, o.Delivery.ID)
		})
		if err == nil {
			err = ErrNothingToSend
		}
		return nil, err
	}
	o.Delivery.Type = event.Type
	d := &Draft{Outgoing: o, at: now, rendered: format.Render(formats.Message{
		Event: event, Subject: o.Event.Subject(), EventID: o.Event.UID(),
		OccurredAt: o.Event.OccurredAt.Std(), EnqueuedAt: o.Event.CreatedAt.Std(), Now: now.Std(),
		AccountKey: o.Account.Key, AccountNumber: o.Account.Number, WebhookID: w.UID, WebhookNumber: w.ID,
		DeliveryNumber: o.Delivery.ID, DeliveryUUID: o.Delivery.ref().UUID(),
		AttemptUUID: ids.Ref{Row: o.Delivery.ID, Nonce: ids.Nonce()}.UUID(),
		Test:        o.Delivery.Test, Ping: o.Delivery.Test && event.Type == format.PingType,
	}, webhooks.SigningSecrets(*w, now))}
	d.addCustomHeaders()
	header := make(http.Header, len(d.rendered.Headers))
	for _, h := range d.rendered.Headers {
		header[h.Name] = []string{h.Value}
	}
	d.Request = outbound.Request{URL: w.URL, Header: header, Body: d.rendered.Body, Timeout: w.Timeout(), Identity: webhooks.IdentityOf(*w)}
	return d, nil
}

func (d *Draft) addCustomHeaders() {
	for _, name := range d.Webhook.HeaderNames() {
		custom := formats.Header{Name: name, Value: webhooks.HeaderValue(*d.Webhook, name)}
		if strings.EqualFold(name, "User-Agent") { // net/http adds its own unless it finds this spelling
			custom.Name = "User-Agent"
			d.rendered.Headers = slices.DeleteFunc(d.rendered.Headers, func(h formats.Header) bool { return h.Name == custom.Name })
		}
		d.rendered.Headers = append(d.rendered.Headers, custom)
	}
}

// Result is an attempt that has been made and waits to be recorded.
type Result struct {
	Outgoing
	Attempt Attempt

	retryAfter time.Duration
	insertArgs []any
}

// Finish judges what came back by the format's rule, and redacts it.
func (d *Draft) Finish(response outbound.Response, failure *outbound.Error, took time.Duration) *Result {
	hide := webhooks.RedactorOf(*d.Webhook)
	a := Attempt{
		DeliveryID: d.Delivery.ID, StartedAt: d.at, DurationUS: took.Microseconds(), StatusCode: response.Status,
		URL: d.Webhook.URL, Format: d.Webhook.Format, RequestHeaders: webhooks.RedactRequest(*d.Webhook, d.rendered.Headers),
		ResponseHeaders: hide.Headers(response.Header), ResponseBody: hide.Body(response.Body),
	}
	a.setBody(d.rendered.Body, d.Event.Data)
	switch {
	case failure != nil:
		a.Failure, a.Cause, a.Error = failure.Failure, failure.Cause, storage.Storable(hide.Text(failure.Message), 500)
	case d.Webhook.Wire().Succeeded(response.Status):
	case response.Status/100 == 3:
		a.Failure, a.Error = outbound.Redirect, webhooks.StatusLine(response.Status)+": redirects are not followed"
		if location := a.Location(); location != "" {
			a.Error += " (to " + storage.Storable(location, 300) + ")"
		}
	default:
		a.Failure, a.Error = outbound.Status, webhooks.StatusLine(response.Status)
	}
	return &Result{Outgoing: d.Outgoing, Attempt: a, retryAfter: response.RetryAfter(d.at.Add(took).Std()), insertArgs: a.insertArgs()}
}
