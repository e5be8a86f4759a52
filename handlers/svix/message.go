package svix

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

type message struct {
	ID        string          `json:"id"`
	EventID   *string         `json:"eventId"`
	EventType string          `json:"eventType"`
	Channels  []string        `json:"channels"`
	Payload   json.RawMessage `json:"payload"`
	Timestamp time.Time       `json:"timestamp"`
}

// noPayload replaces content that the client did not ask for.
const noPayload = "{}"

func messageOf(e models.Event, withContent bool) message {
	out := message{ID: e.UID(), EventID: httpx.OrNull(e.Alias), EventType: e.Type, Payload: e.Data, Timestamp: timeOf(e.CreatedAt)}
	if e.Channels != "" {
		out.Channels = e.Subject().Channels
	}
	switch {
	case withContent && e.Erased():
		out.Payload = []byte(`{"expired":true}`)
	case !withContent || e.Data == nil:
		out.Payload = []byte(noPayload)
	}
	return out
}

type messageInput struct {
	EventType   string            `json:"eventType"`
	EventID     string            `json:"eventId"`
	Payload     json.RawMessage   `json:"payload"`
	Channels    []string          `json:"channels"`
	Application *applicationInput `json:"application"`
	Raw         *rawInput         `json:"transformationsParams"`
	Tags        ignored           `json:"tags"`

	DeliverAt      *string `json:"deliverAt"`
	RetentionDays  *int    `json:"payloadRetentionPeriod"`
	RetentionHours *int    `json:"payloadRetentionHours"`
}

// rawInput is how the SDKs pass a payload that must be sent byte for byte. The Java and Kotlin SDKs pass every payload
// this way.
type rawInput struct {
	Payload *string           `json:"rawPayload"`
	Headers map[string]string `json:"headers"`
}

var messageNames = map[string]string{"type": "eventType", "data": "payload", "uid": "eventId", "Idempotency-Key": inHeader + "idempotency-key"}

// sdkDefaultRetention is the number of days that some SDKs send when the caller gives none, so it counts as none.
const sdkDefaultRetention = 90

// eraseAfter returns the shorter of the two retentions, or 0 for none.
func (in messageInput) eraseAfter() (shortest time.Duration, _ error) {
	const longest = 100 * 365 * 24 * time.Hour
	read := func(field string, count *int, unit time.Duration) error {
		if count == nil || *count > int(longest/unit) {
			return nil
		}
		if *count < 1 {
			return models.InvalidField(field, "enter 1 or more")
		}
		shortest = min(cmp.Or(shortest, longest), time.Duration(*count)*unit)
		return nil
	}
	if in.RetentionDays != nil && *in.RetentionDays == sdkDefaultRetention {
		in.RetentionDays = nil
	}
	err := models.JoinProblems(read("payloadRetentionPeriod", in.RetentionDays, 24*time.Hour), read("payloadRetentionHours", in.RetentionHours, time.Hour))
	return shortest, err
}

// event converts the input for the store. It rejects options that Sealpost cannot honour, such as a delay.
func (in messageInput) event() (models.EventInput, error) {
	eraseAfter, retentionErr := in.eraseAfter()
	out := models.EventInput{Type: in.EventType, Data: in.Payload, Channels: in.Channels, Alias: in.EventID, EraseAfter: eraseAfter}
	var rawErr error
	if in.Raw != nil {
		rawErr = prefixFields("transformationsParams", in.Raw.check())
		if in.Raw.Payload != nil {
			out.Data = []byte(*in.Raw.Payload)
			out.Verbatim = true
		}
	}
	return out, models.JoinProblems(rawErr, retentionErr, unsupported(in.DeliverAt != nil, "deliverAt", "create the message when it is due"))
}

func (raw rawInput) check() error {
	for name, value := range raw.Headers {
		if !strings.EqualFold(name, "Content-Type") || !strings.EqualFold(value, "application/json") {
			return unsupported(true, "headers", "a message is always application/json, and other headers belong to its endpoints")
		}
	}
	if raw.Payload == nil {
		return nil
	}
	payload := []byte(*raw.Payload)
	if !jsontext.IsObject(payload) {
		return models.InvalidField("rawPayload", "a payload that is not a JSON object is not supported")
	}
	return httpx.CheckDepth("rawPayload", payload)
}

func createMessage(c *requestContext) (models.Answer, error) {
	withContent := c.query.flag("with_content", true)
	in, err := decode[messageInput](c)
	if err != nil {
		return failure(err)
	}
	event, err := in.event()
	if err := models.JoinProblems(c.query.err(), err); err != nil {
		return failure(err)
	}
	t, err := c.openOrCreate(in.Application)
	if err != nil {
		return failure(err)
	}
	event.Traceparent = string(c.span.Traceparent)
	stored, repeat, err := t.PublishWithin(c.ctx, event, c.idempotencyKey(), models.ReplayLife)
	if err != nil {
		return failure(err)
	}
	if repeat {
		c.markReplayed()
	} else {
		c.Metrics.Accepted.Inc()
	}
	message := messageOf(stored, withContent)
	c.span.Describe(tracing.Published{Account: t.Account.Key, EventID: message.ID, Events: 1, Deliveries: stored.DeliveryCount, Replayed: repeat})
	return respond(http.StatusAccepted, message, nil)
}

func ofMessage(handle func(*requestContext, *models.Tenant, models.Event) (models.Answer, error)) handler {
	return inApplication(func(c *requestContext, t *models.Tenant) (models.Answer, error) {
		name := strings.TrimSpace(c.r.PathValue("msg"))
		e, err := t.Event(c.ctx, name)
		if models.Is(err, models.NotFound) {
			err = models.Errorf(models.NotFound, "there is no message %.260q", name)
		}
		if err != nil {
			return failure(err)
		}
		return handle(c, t, e)
	})
}

func listMessages(c *requestContext, t *models.Tenant) (models.Answer, error) {
	page := c.query.paging(descending)
	selection := c.query.selection()
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	rows, err := t.EventsIn(c.ctx, selection, page.Window)
	iteratorOf := func(e models.Event) string { return iteratorOfRow(e.ID) }
	convert := func(e models.Event) message { return messageOf(e, selection.WithData) }
	return respond(http.StatusOK, listOf(page, rows, iteratorOf, convert), err)
}

func getMessage(c *requestContext, _ *models.Tenant, e models.Event) (models.Answer, error) {
	withContent := c.query.flag("with_content", true)
	return respond(http.StatusOK, messageOf(e, withContent), c.query.err())
}

func eraseMessage(c *requestContext, t *models.Tenant, e models.Event) (models.Answer, error) {
	return noContent(t.EraseEvent(c.ctx, e.UID()))
}

type exampleInput struct {
	EventType    string `json:"eventType"`
	ExampleIndex int    `json:"exampleIndex"`
}

// pingType is the only type for which Svix has a built-in example.
const pingType = "svix.ping"

func sendExample(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	in, err := decode[exampleInput](c)
	name := strings.TrimSpace(in.EventType)
	err = models.JoinProblems(err, required(name != "", "eventType"), unsupported(in.ExampleIndex != 0, "exampleIndex", "the first example is sent"))
	if err != nil {
		return failure(err)
	}
	if name == pingType {
		name = ""
	} else if _, err := c.Store.EventType(c.ctx, c.caller, name); err != nil {
		return failure(err)
	}
	queued, err := t.QueueTest(c.ctx, w.UID, name)
	return respond(http.StatusOK, messageOf(queued.Event, true), err)
}
