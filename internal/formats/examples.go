package formats

import (
	"time"

	"github.com/sealpost/sealpost/internal/scope"
)

// EventType is a built-in event type, as one format names it.
type EventType struct {
	Description string
	Example     Event
	// Kind is the kind of Fact that the type corresponds to, if any.
	Kind string
}

// ExampleSecret signs previews.
const ExampleSecret = secretPrefix + "ZXhhbXBsZS1zZWNyZXQtbm90LXlvdXJz"

// ExampleMessage gives an event made-up ids and times.
func ExampleMessage(event Event) Message {
	return Message{
		Event:          event,
		Subject:        scope.Subject{}.Complete(event.Data),
		EventID:        "evt_2m8x4kq7c1vz5h0t9rbw3ja",
		OccurredAt:     exampleTime,
		EnqueuedAt:     exampleTime,
		Now:            exampleTime,
		AccountKey:     "acme",
		AccountNumber:  42,
		WebhookID:      "wh_7d3k9q2m5x8c1vz4h0tg",
		WebhookNumber:  7,
		DeliveryNumber: 90210,
		DeliveryID:     "dlv_9t4w1nr6e3xb7k2m5qcz8ha",
		DeliveryUUID:   "5b0c7e1a-93d4-4027-80f6-1c8a42e7d9b3",
		AttemptUUID:    "e29f60b8-47ac-4015-803d-b6571f0c84ae",
	}
}

// Preview renders an event with made-up ids and a made-up secret. A body that would be too large is left out.
func (f *Format) Preview(event Event) Request {
	m := ExampleMessage(event)
	m.Ping = event.Type == f.PingType
	m, _ = m.WithBody(f.Body)
	return f.Render(m, []string{ExampleSecret})
}

var exampleTime = time.Date(2026, 3, 4, 9, 15, 2, 120455000, time.UTC)

// Calls reports whether the format translates this kind of fact to this event type, even if Types does not list it.
func (f *Format) Calls(kind, name string) bool {
	event, ok := f.Translate(exampleFact(kind))
	return ok && event.Type == name
}

// exampleType builds a catalogue entry by translating a fact, so that examples always match real events.
func exampleType(translate func(Fact) (Event, bool), fact Fact, description string) EventType {
	event, _ := translate(fact)
	return EventType{Description: description, Example: event, Kind: fact.Kind}
}

func exampleFact(kind string) Fact {
	f := Fact{Kind: kind, At: exampleTime, AccountNumber: 42}
	if kind == APIKeyCreated {
		f.KeyUID, f.KeyName = "key_4c8m1x7q2k9d5vz3h0tb", "Deploy pipeline"
		return f
	}
	f.DomainID, f.DomainName, f.Domains = 311, "shop.example.com", []string{"shop.example.com"}
	if f.AboutDomain() {
		f.UserID = "58"
		if kind == DomainCreated {
			f.CNAMETarget, f.Endpoint = "edge.example.net", Endpoint{ID: "9", Name: "storefront"}
		}
		return f
	}
	f.CertID, f.CertNumber = "2041", 2041
	f.CertUUID, f.OrderUUID = "0d6f3c52-8a1e-4b79-9c04-7e25b1f8a6d3", "a47e91c0-25bd-4f63-8e1a-39c0d7b2f584"
	switch kind {
	case CertValidated:
		f.Checks = []Check{{"caa", "passed"}, {"dns", "passed"}}
	case CertValidationFailed:
		f.Checks, f.Reason = []Check{{"caa", "failed"}, {"dns", "passed"}}, "The CAA record does not allow this issuer"
	case CertCAMessage:
		f.Message = "Please confirm the organisation's phone number."
	case CertIssueFailed:
		f.Reason = "The HTTP challenge was answered with 404"
	case CertIssued, CertRenewalFailed, CertReissueFailed, CertRevoked, CertExpiring, CertRenewalOverdue, CertExpired:
		f = exampleIssued(f)
	}
	return f
}

func exampleIssued(f Fact) Fact {
	const day = 24 * time.Hour
	age := 60 * day
	switch f.Kind {
	case CertIssued:
		age = 0
		f.Renewal = new(false)
	case CertRenewalOverdue:
		age = 69 * day
	case CertExpired:
		age = 90 * day
	case CertRenewalFailed, CertReissueFailed:
		f.Reason = "The domain no longer points to this platform"
	}
	f.IssueHistoryID, f.Issuer, f.Serial, f.Live = 7730, "Example CA", "04a1f09c7be2", f.Kind != CertIssued
	f.IssuedAt = exampleTime.Truncate(time.Second).Add(-age)
	f.ExpiresAt = f.IssuedAt.Add(90 * day)
	f.Chain.Leaf = "-----BEGIN CERTIFICATE-----\n…\n-----END CERTIFICATE-----\n"
	f.Chain.Intermediate = f.Chain.Leaf
	return f
}
