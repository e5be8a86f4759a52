package delivery

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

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
func (s *Store) Compose(ctx context.Context, o Outgoing) (_ *Draft, err error) {
	if o.Event.Data == nil { // it is larger than SmallEvent
		o.Event.Data, err = s.loadData(ctx, o.Event.ID)
		if err != nil {
			return nil, err
		}
	}
	event, err := s.translate(ctx, o)
	if err != nil {
		return nil, err
	}
	o.Delivery.Type = event.Type
	w := o.Webhook
	now := s.core.Now()
	rendered := w.Wire().Render(messageOf(o, event, now), webhooks.SigningSecrets(*w, now))
	rendered.Headers = withCustomHeaders(rendered.Headers, w)

	header := make(http.Header, len(rendered.Headers))
	for _, h := range rendered.Headers {
		header[h.Name] = []string{h.Value} // not Set, which would change the spelling of the name
	}
	request := outbound.Request{
		URL:      w.URL,
		Header:   header,
		Body:     rendered.Body,
		Timeout:  w.Timeout(),
		Identity: webhooks.IdentityOf(*w),
	}
	return &Draft{Outgoing: o, Request: request, rendered: rendered, at: now}, nil
}

func (s *Store) loadData(ctx context.Context, event int64) ([]byte, error) {
	data, err := storage.Column[[]byte](s.core.Reader(ctx), "SELECT data FROM events WHERE id = ?", event)
	if err != nil {
		return nil, err
	}
	if len(data) == 0 {
		return nil, ErrNothingToSend // its account has just been deleted
	}
	return data[0], nil
}

// translate returns the event in the webhook's format. If the format was changed while the delivery
// waited, it may have no such event, and the delivery is skipped.
func (s *Store) translate(ctx context.Context, o Outgoing) (formats.Event, error) {
	fact, err := DecodeFact(o.Event.Fact)
	if err != nil {
		return formats.Event{}, err
	}
	if fact == nil {
		return formats.Event{Type: o.Event.Type, Data: o.Event.Data, EntityID: o.Event.EntityID}, nil
	}
	if event, ok := o.Webhook.Wire().Translate(*fact); ok {
		return event, nil
	}
	err = s.core.Write(ctx, o.Webhook.AccountID, func(tx *storage.Tx) error {
		return skip(tx, "the "+o.Webhook.Format+" format has no event for "+o.Event.Type, o.Delivery.ID)
	})
	if err != nil {
		return formats.Event{}, err
	}
	return formats.Event{}, ErrNothingToSend
}

func messageOf(o Outgoing, event formats.Event, now storage.Time) formats.Message {
	return formats.Message{
		Event:          event,
		Subject:        o.Event.Subject(),
		EventID:        o.Event.UID(),
		OccurredAt:     o.Event.OccurredAt.Std(),
		EnqueuedAt:     o.Event.CreatedAt.Std(),
		Now:            now.Std(),
		AccountKey:     o.Account.Key,
		AccountNumber:  o.Account.Number,
		WebhookID:      o.Webhook.UID,
		WebhookNumber:  o.Webhook.ID,
		DeliveryNumber: o.Delivery.ID,
		DeliveryUUID:   o.Delivery.ref().UUID(),
		AttemptUUID:    ids.Ref{Row: o.Delivery.ID, Nonce: ids.Nonce()}.UUID(),
		Test:           o.Delivery.Test,
		Ping:           o.Delivery.Test && event.Type == o.Webhook.Wire().PingType,
	}
}

func withCustomHeaders(headers []formats.Header, w *webhooks.Webhook) []formats.Header {
	for _, name := range w.HeaderNames() {
		custom := formats.Header{Name: name, Value: webhooks.HeaderValue(*w, name)}
		if strings.EqualFold(name, "User-Agent") { // net/http adds its own unless it finds this spelling
			custom.Name = "User-Agent"
			headers = slices.DeleteFunc(headers, func(h formats.Header) bool { return h.Name == custom.Name })
		}
		headers = append(headers, custom)
	}
	return headers
}
