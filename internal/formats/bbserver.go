package formats

import (
	"slices"
	"strconv"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/scope"
)

// BBServer follows bbserver's service webhooks.
var BBServer = &Format{
	Name:            "bbserver",
	Title:           "bbserver",
	Rule:            "Any 2xx is success; network errors, 408, 429 and 5xx get 20 attempts, with waits that double from 5 seconds up to an hour, and any other status is not retried.",
	PingType:        "webhook.test",
	SignatureHeader: "X-BB-Signature",
	Headers:         []string{"User-Agent", "X-BB-Event", "X-BB-Webhook-Id", "X-BB-Delivery-Id", "X-BB-Cert-Id", "X-BB-Issue-History-Id", "X-BB-Timestamp"},
	Signs:           Signs{TimestampHeader: "X-BB-Timestamp", PerSecond: 1000},
	Delays:          bbserverDelays(),
	retryable:       isTransientStatus,
	render:          renderBBServer,
	verify:          verifyBBServer,
	translate:       translateBBServer,
	Types:           []EventType{exampleType(translateBBServer, exampleFact(CertIssued), "A certificate was issued or renewed.")},
}

func bbserverDelays() []time.Duration {
	delays := make([]time.Duration, 19)
	for i := range delays {
		delays[i] = min(5*time.Second<<i, time.Hour)
	}
	return delays
}

var bbserverMembers = []string{"event", "cert_id", "issue_history_id", "user_id", "ts_ms", "domain_name"}

// integerMember returns an integer id from the data, or 0 if there is none.
func integerMember(data gjson.Result, name string) int64 {
	return scope.ID(data.Get(name).String()).Int()
}

func renderBBServer(m Message, secrets []string) Request {
	data := gjson.ParseBytes(m.Data)
	certID, historyID := m.Subject.CertID.Int(), integerMember(data, "issue_history_id")
	if certID == 0 {
		certID = integerMember(data, "cert_id")
	}
	o := newObject(len(m.Data)).text("event", m.Type).number("cert_id", certID).number("issue_history_id", historyID).
		number("user_id", m.AccountNumber).number("ts_ms", m.EnqueuedAt.UnixMilli())
	if name := data.Get("domain_name"); name.Str != "" {
		o = o.raw("domain_name", []byte(name.Raw))
	} else if len(m.Subject.Domains) > 0 {
		o = o.text("domain_name", m.Subject.Domains[0])
	}
	for name, value := range data.ForEach {
		if !slices.Contains(bbserverMembers, name.Str) {
			o = o.member(name.Raw, []byte(value.Raw))
		}
	}
	body, timestamp := o.close(), strconv.FormatInt(m.Now.UnixMilli(), 10)
	return Request{Body: body, Headers: []Header{
		{"User-Agent", "bbserver-service-webhook/1"},
		{"X-BB-Event", m.Type},
		{"X-BB-Webhook-Id", strconv.FormatInt(m.WebhookNumber, 10)},
		{"X-BB-Delivery-Id", strconv.FormatInt(m.DeliveryNumber, 10)},
		{"X-BB-Cert-Id", strconv.FormatInt(certID, 10)},
		{"X-BB-Issue-History-Id", strconv.FormatInt(historyID, 10)},
		{"X-BB-Timestamp", timestamp},
		{"X-BB-Signature", hexSignature(secrets[0], []byte(timestamp+"."), body)},
	}}
}

func verifyBBServer(c Captured, secret string) (bool, time.Time) {
	timestamp := c.Header.Get("X-BB-Timestamp")
	millis, err := strconv.ParseInt(timestamp, 10, 64)
	return err == nil && constantTimeEqual(c.Header.Get("X-BB-Signature"), hexSignature(secret, []byte(timestamp+"."), c.Body)), time.UnixMilli(millis)
}

func translateBBServer(f Fact) (Event, bool) {
	if f.Kind != CertIssued {
		return Event{}, false
	}
	data := newObject(0).number("cert_id", f.CertNumber).number("issue_history_id", f.IssueHistoryID).text("domain_name", f.DomainName)
	return Event{Type: "certificate.issued", Data: data.close()}, true
}
