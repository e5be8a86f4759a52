package formats

import (
	"time"

	"github.com/sealpost/sealpost/internal/jsontext"
)

// VanityCert follows VanityCert's webhooks.
var VanityCert = &Format{
	Name:            "vanitycert",
	Title:           "VanityCert",
	Rule:            "Any 2xx is success; failures are retried nine times over about three days, from 5 seconds to 24 hours apart.",
	PingType:        "webhook.test",
	SignatureHeader: "X-VanityCert-Signature",
	Headers:         []string{"X-VanityCert-Event"},
	SecretOptional:  true,
	Delays:          standardDelays,
	render:          renderVanityCert,
	verify:          verifyBodySignature("X-VanityCert-Signature"),
	translate:       translateVanityCert,
	Types: []EventType{
		exampleType(translateVanityCert, exampleFact(CertIssued), "A domain got its first certificate."),
		exampleType(translateVanityCert, exampleRenewal(), "A domain's certificate was renewed."),
		exampleType(translateVanityCert, exampleFact(CertRenewalFailed), "A domain's certificate could not be renewed."),
		exampleType(translateVanityCert, exampleFact(CertExpired), "A domain's certificate has expired."),
		exampleType(translateVanityCert, exampleFact(DomainCreated), "A domain was added."),
		exampleType(translateVanityCert, exampleFact(DomainDeleted), "A domain was removed."),
		exampleType(translateVanityCert, exampleFact(APIKeyCreated), "The organisation got a new API key."),
	},
}

func exampleRenewal() Fact {
	f := exampleFact(CertIssued)
	f.Renewal = new(true)
	return f
}

func renderVanityCert(m Message, secrets []string) Request {
	body := newObject(len(m.Data)).text("event", m.Type).
		text("timestamp", m.OccurredAt.UTC().Format(time.RFC3339)).raw("data", m.Data).close()
	headers := []Header{{"X-VanityCert-Event", m.Type}}
	if len(secrets) > 0 {
		headers = append(headers, Header{"X-VanityCert-Signature", hexSignature(secrets[0], body)})
	}
	return Request{Headers: headers, Body: body}
}

func translateVanityCert(f Fact) (Event, bool) {
	name, data := f.Kind, newObject(0).number("domain_id", f.DomainID).text("domain_name", f.DomainName)
	user, expiry := encode(jsontext.OrNull(f.UserID)), encode(timeOrNull(f.ExpiresAt, time.RFC3339))
	switch {
	case f.Kind == DomainCreated:
		data = data.text("status", "pending_issuance").raw("added_by_user_id", user).raw("cname_target", encode(jsontext.OrNull(f.CNAMETarget)))
	case f.Kind == DomainDeleted:
		data = data.raw("deleted_by_user_id", user)
	case f.Kind == CertIssued && f.renewal():
		name, data = "renewal.succeeded", data.raw("certificate_expiry_date", expiry)
	case f.Kind == CertIssued:
		data = data.raw("certificate_expiry_date", expiry).raw("issuer", encode(jsontext.OrNull(f.Issuer)))
	case f.Kind == CertRenewalFailed:
		name, data = "renewal.failed", data.text("failure_reason", f.Reason)
	case f.Kind == APIKeyCreated:
		data = f.keyData().number("organization_id", f.AccountNumber)
	case f.Kind != CertExpired:
		return Event{}, false
	}
	return Event{Type: name, Data: data.close()}, true
}
