package formats

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/sealpost/sealpost/internal/jsontext"
)

// Openprovider follows the webhooks of Openprovider's SSL panel.
var Openprovider = &Format{
	Name:            "openprovider",
	Title:           "Openprovider",
	Rule:            "Any 2xx is success; failures are retried every hour for three days.",
	PingType:        "ping",
	SignatureHeader: "Signature",
	Headers:         []string{"User-Agent", "Version", "Delivery", "Event", "Entity-Id"},
	SecretOptional:  true,
	Signs:           Signs{LastMember: "data"},
	Delays:          slices.Repeat([]time.Duration{time.Hour}, 72),
	render:          renderOpenprovider,
	verify: func(c Captured, secret string) (bool, time.Time) {
		var envelope struct{ Data json.RawMessage }
		err := json.Unmarshal(c.Body, &envelope)
		return err == nil && constantTimeEqual(c.Header.Get("Signature"), hexSignature(secret, envelope.Data)), time.Time{}
	},
	translate: translateOpenprovider,
	Types: []EventType{
		openproviderType(CertIssued, "The order's certificate was issued."),
		openproviderType(CertCreated, "An order was created."),
		openproviderType(CertValidated, "The order passed pre-validation."),
		openproviderType(CertValidationFailed, "The order failed pre-validation."),
		openproviderType(CertRequested, "The order went to the certificate authority."),
		openproviderType(CertCAMessage, "The certificate authority wrote about the order."),
		openproviderType(CertExpiring, "The order's certificate expires in 30 days."),
		openproviderType(CertReissueFailed, "The order's reissue failed."),
		openproviderType(CertRenewalFailed, "The order's renewal failed."),
	},
}

func openproviderType(kind, description string) EventType {
	return exampleType(translateOpenprovider, exampleFact(kind), description)
}

// The signature is inside the body, so it covers only the data. The data is escaped as PHP would, so that a receiver gets
// the same hash from the raw member and from PHP's re-encoding of it.
func renderOpenprovider(m Message, secrets []string) Request {
	data := rewriteStrings(m.Data, true)
	metadata := newObject(0).text("version", "1.0.0").text("delivery", m.DeliveryUUID).text("event", m.Type)
	headers := []Header{{"User-Agent", "Tribuo/1.0"}, {"Version", "1.0.0"}, {"Delivery", m.DeliveryUUID}, {"Event", m.Type}}
	if len(secrets) > 0 {
		signature := hexSignature(secrets[0], data)
		metadata = metadata.text("signature", signature)
		headers = append(headers, Header{"Signature", signature})
	}
	if m.EntityID != "" {
		metadata = metadata.raw("entityId", numberOrText(m.EntityID))
		headers = append(headers, Header{"Entity-Id", m.EntityID})
	}
	return Request{Headers: headers, Body: newObject(len(data)).raw("metadata", metadata.close()).raw("data", data).close()}
}

var plainInteger = regexp.MustCompile(`^(0|[1-9][0-9]*)$`)

// numberOrText encodes an id as a JSON number if it is a plain integer, and otherwise as a string.
func numberOrText(id string) []byte {
	if plainInteger.MatchString(id) {
		return []byte(id)
	}
	return encode(id)
}

// OrderCodes are the values of a report's order_status.
var OrderCodes = []string{"PAI", "REQ", "ACT", "REJ", "FAI", "EXP"}

// openproviderEvents maps each kind of fact to its event name and its default order code.
var openproviderEvents = map[string]struct{ name, code string }{
	CertCreated:          {"created", "PAI"},
	CertValidated:        {"pre_validation.successful", "PAI"},
	CertValidationFailed: {"pre_validation.failed", "PAI"},
	CertRequested:        {"requested", "REQ"},
	CertCAMessage:        {"ca_chat.new_message_from_ca", ""},
	CertIssued:           {"issued", "ACT"},
	CertExpiring:         {"will_expire_in_30_days", "ACT"},
	CertRenewalFailed:    {"renew_failed", "FAI"},
	CertReissueFailed:    {"reissue_failed", "FAI"},
}

type openproviderOrder struct {
	ID             string                  `json:"id"`
	Status         string                  `json:"status"`
	OpenproviderID int64                   `json:"openproviderId"`
	Certificate    openproviderCertificate `json:"certificate"`
}

type openproviderCertificate struct {
	ID           string  `json:"id"`
	Status       string  `json:"status"`
	ExpireAt     *string `json:"expireAt"`
	Operation    string  `json:"operation"`
	CommonName   string  `json:"commonName"`
	ActivatedAt  *string `json:"activatedAt"`
	Certificates struct {
		Main         *string `json:"main"`
		Root         *string `json:"root"`
		Intermediate *string `json:"intermediate"`
	} `json:"certificates"`
	PreValidationStatus  string  `json:"preValidationStatus"`
	PreValidationResults []Check `json:"preValidationResults,omitzero"`
}

type openproviderMessage struct {
	Date           string `json:"date"`
	Message        string `json:"message"`
	OrderID        string `json:"orderId"`
	OpenproviderID string `json:"openproviderId"`
}

const openproviderTime = "2006-01-02T15:04:05-0700"

func translateOpenprovider(f Fact) (Event, bool) {
	mapping, ok := openproviderEvents[f.Kind]
	if !ok {
		return Event{}, false
	}
	event := Event{Type: "ssl_panel." + mapping.name, EntityID: strconv.FormatInt(f.CertNumber, 10)}
	if f.Kind == CertCAMessage {
		event.Data = encode(openproviderMessage{f.At.UTC().Format(openproviderTime), f.Message, f.OrderUUID, event.EntityID})
		return event, true
	}
	cert := openproviderCertificate{
		ID: f.CertUUID, CommonName: f.DomainName, PreValidationStatus: "passed",
		ExpireAt: timeOrNull(f.ExpiresAt, openproviderTime), ActivatedAt: timeOrNull(f.IssuedAt, openproviderTime),
	}
	cert.Certificates.Main, cert.Certificates.Root = jsontext.OrNull(f.Chain.Leaf), jsontext.OrNull(f.Chain.Root)
	cert.Certificates.Intermediate = jsontext.OrNull(f.Chain.Intermediate)
	if f.Kind == CertValidated || f.Kind == CertValidationFailed {
		cert.PreValidationResults = append([]Check{}, f.Checks...)
	}
	if f.Kind == CertValidationFailed {
		cert.PreValidationStatus = "failed"
	}
	order := openproviderOrder{ID: f.OrderUUID, OpenproviderID: f.CertNumber}
	order.Status, cert.Status, cert.Operation = openproviderStates(cmp.Or(f.OrderStatus, mapping.code), f)
	order.Certificate = cert
	event.Data = encode(order)
	return event, true
}

func openproviderStates(code string, f Fact) (order, certificate, operation string) {
	switch code {
	case "REQ":
		switch {
		case f.renewal(), f.Live && f.Renewal == nil:
			return "open", "requested", "renew"
		case f.Live:
			return "open", "requested", "reissue"
		}
		return "open", "requested", "request"
	case "ACT":
		return "open", "active", "none"
	case "REJ":
		if f.Live {
			return "open", "active", "deletecancel"
		}
		return "open", "requested", "deletecancel"
	case "FAI":
		return "closed", "rejected", "none"
	case "EXP":
		return "closed", "expired", "none"
	}
	return "open", "open", "none"
}
