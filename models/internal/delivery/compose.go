package delivery

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/oauth"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/placeholder"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Draft is a signed request that is about to be sent.
type Draft struct {
	Outgoing
	Request outbound.Request
	// OAuth2 has a TokenURL if the request needs a token. The transport adds the tokens it sends to Tokens, for redaction.
	OAuth2 oauth.Credentials
	Tokens []string
	// TokenRetryAfter is the minimum delay before a retry, if the provider issued no token.
	TokenRetryAfter time.Duration

	rendered formats.Request // with the custom headers
	at       storage.Time
}

// ErrNothingToSend means that there is no request to make, and that the delivery is no longer pending.
var ErrNothingToSend = errors.New("nothing to send")

// Compose renders and signs the request for the next attempt.
func (s *Store) Compose(ctx context.Context, o Outgoing) (_ *Draft, err error) {
	if o.Event.Data == nil { // data larger than SmallEvent is not loaded with the delivery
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
	message := messageOf(o, event, now)
	rendered, err := webhooks.Render(ctx, w, &message, webhooks.SigningSecrets(*w, now))
	if errors.Is(err, placeholder.ErrTooLarge) {
		return nil, s.skipUnsendable(ctx, o, err.Error())
	}
	if err != nil {
		return nil, err
	}
	if err := s.CheckStillSendable(ctx, o); err != nil {
		return nil, err
	}

	header := make(http.Header, len(rendered.Headers))
	for _, h := range rendered.Headers {
		header[h.Name] = []string{h.Value} // not Set, which would change the spelling of the name
	}
	request := outbound.Request{
		URL:      webhooks.RealURL(*w),
		Header:   header,
		Body:     rendered.Body,
		Timeout:  w.Timeout(),
		Identity: webhooks.IdentityOf(*w),
	}
	return &Draft{Outgoing: o, Request: request, OAuth2: webhooks.CredentialsOf(*w), rendered: rendered, at: now}, nil
}

func (s *Store) loadData(ctx context.Context, event int64) ([]byte, error) {
	data, err := storage.Column[[]byte](s.core.Reader(ctx), "SELECT data FROM events WHERE id = ? AND size > 0", event)
	if err != nil {
		return nil, err
	}
	if len(data) == 0 {
		return nil, ErrNothingToSend // the event was just erased, or its account deleted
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
	return formats.Event{}, s.skipUnsendable(ctx, o, "the "+o.Webhook.Format+" format has no event for "+o.Event.Type)
}

// skipUnsendable skips the delivery and returns ErrNothingToSend. It can be resent after the webhook is edited.
func (s *Store) skipUnsendable(ctx context.Context, o Outgoing, reason string) error {
	err := s.core.Write(ctx, o.Webhook.AccountID, func(tx *storage.Tx) error { return skip(tx, reason, o.Delivery.ID) })
	return cmp.Or(err, ErrNothingToSend)
}

func messageOf(o Outgoing, event formats.Event, now storage.Time) formats.Message {
	return formats.Message{
		Event:          event,
		Subject:        o.Event.Subject(),
		EventID:        o.Event.UID(),
		EventAlias:     o.Event.Alias,
		OccurredAt:     o.Event.OccurredAt.Std(),
		EnqueuedAt:     o.Event.CreatedAt.Std(),
		Now:            now.Std(),
		AccountKey:     o.Account.Key,
		AccountNumber:  o.Account.Number,
		WebhookID:      o.Webhook.UID,
		WebhookNumber:  o.Webhook.ID,
		DeliveryNumber: o.Delivery.ID,
		DeliveryID:     o.Delivery.UID(),
		DeliveryUUID:   o.Delivery.ref().UUID(),
		AttemptUUID:    ids.Ref{Row: o.Delivery.ID, Nonce: ids.Nonce()}.UUID(),
		Test:           o.Delivery.Test,
		Ping:           o.Delivery.Test && event.Type == o.Webhook.Wire().PingType,
	}
}
