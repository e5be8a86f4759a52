package formats

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const secretPrefix = "whsec_"

var standardDelays = []time.Duration{
	5 * time.Second, 5 * time.Minute, 30 * time.Minute,
	2 * time.Hour, 5 * time.Hour, 10 * time.Hour, 14 * time.Hour, 20 * time.Hour, 24 * time.Hour,
}

// standardHeaders are the names of the three headers that the scheme of Standard Webhooks needs.
type standardHeaders struct{ id, timestamp, signature string }

var webhookHeaders = standardHeaders{id: "webhook-id", timestamp: "webhook-timestamp", signature: "webhook-signature"}

// Standard is Standard Webhooks 1.0.
var Standard = &Format{
	Name:            "standard",
	Title:           "Standard Webhooks",
	Rule:            "Any 2xx is success; failures are retried nine times over about three days, from 5 seconds to 24 hours apart, and a 410 disables the webhook.",
	PingType:        "webhook.test",
	SignatureHeader: webhookHeaders.signature,
	Headers:         []string{webhookHeaders.id, webhookHeaders.timestamp},
	Signs:           Signs{IDHeader: webhookHeaders.id, TimestampHeader: webhookHeaders.timestamp, PerSecond: 1},
	Overlaps:        true,
	Delays:          standardDelays,
	Jitter:          true,
	goneStatuses:    []int{http.StatusGone},
	checkSecret:     checkStandardSecret,
	render:          renderStandard,
	verify:          webhookHeaders.verify,
	translate:       translateStandard,
	Types: []EventType{
		standardType(CertIssued, "A certificate was issued or renewed."),
		standardType(CertCreated, "A certificate was ordered."),
		standardType(CertValidated, "The checks before issuance passed."),
		standardType(CertValidationFailed, "A check before issuance failed."),
		standardType(CertRequested, "The request went to the certificate authority."),
		standardType(CertCAMessage, "The certificate authority sent a message."),
		standardType(CertIssueFailed, "A first issuance failed."),
		standardType(CertRenewalFailed, "A renewal failed."),
		standardType(CertReissueFailed, "A reissue failed."),
		standardType(CertCancelled, "The order was cancelled."),
		standardType(CertRevoked, "The certificate was revoked."),
		standardType(CertExpiring, "The certificate expires within 30 days. Its renewal may still be on schedule."),
		standardType(CertRenewalOverdue, "The certificate should have been renewed by now."),
		standardType(CertExpired, "The certificate has expired."),
		standardType(DomainCreated, "A domain was added."),
		standardType(DomainDisabled, "A domain is no longer served."),
		standardType(DomainDeleted, "A domain was removed."),
		standardType(APIKeyCreated, "The account got a new API key."),
	},
}

func standardType(kind, description string) EventType {
	return exampleType(translateStandard, exampleFact(kind), description)
}

func translateStandard(f Fact) (Event, bool) {
	if f.Kind == APIKeyCreated {
		return Event{Type: f.Kind, Data: f.keyData().close()}, true
	}
	return Event{Type: f.Kind, Data: encode(f.Details)}, true
}

func standardKey(secret string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, secretPrefix))
}

func checkStandardSecret(format, secret string) error {
	if key, err := standardKey(secret); err != nil || len(key) < 16 || !strings.HasPrefix(secret, secretPrefix) {
		return fmt.Errorf("the %s format needs a secret made of whsec_ and at least 16 bytes in base64", format)
	}
	return nil
}

func standardSignature(secret, id, timestamp string, body []byte) string {
	if IsPrivateKey(secret) {
		return signEd25519(secret, slices.Concat([]byte(id+"."+timestamp+"."), body))
	}
	key, _ := standardKey(secret) // checked when the secret was set
	return "v1," + base64.StdEncoding.EncodeToString(mac(key, []byte(id+"."+timestamp+"."), body))
}

func renderStandard(m Message, secrets []string) Request {
	body := m.body
	if body == nil {
		body = newObject(len(m.Data)).text("type", m.Type).
			text("timestamp", m.OccurredAt.UTC().Format(time.RFC3339Nano)).raw("data", m.Data).close()
	}
	return Request{Body: body, Headers: signStandard(m, body, secrets, webhookHeaders)}
}

// signStandard signs once, and returns the result under each set of names.
func signStandard(m Message, body []byte, secrets []string, sets ...standardHeaders) []Header {
	timestamp := strconv.FormatInt(m.Now.Unix(), 10)
	signatures := make([]string, len(secrets))
	for i, secret := range secrets {
		signatures[i] = standardSignature(secret, m.EventID, timestamp, body)
	}
	signature := strings.Join(signatures, " ")
	var headers []Header
	for _, names := range sets {
		headers = append(headers, Header{names.id, m.EventID}, Header{names.timestamp, timestamp}, Header{names.signature, signature})
	}
	return headers
}

func (names standardHeaders) verify(c Captured, secret string) (bool, time.Time) {
	timestamp := c.Header.Get(names.timestamp)
	seconds, err := strconv.ParseInt(timestamp, 10, 64)
	id := c.Header.Get(names.id)
	var right func(signature string) bool
	if isKey(secret) {
		content := slices.Concat([]byte(id+"."+timestamp+"."), c.Body)
		right = func(signature string) bool { return verifyEd25519(secret, signature, content) }
	} else {
		want := standardSignature(secret, id, timestamp, c.Body)
		right = func(signature string) bool { return constantTimeEqual(signature, want) }
	}
	found := slices.ContainsFunc(strings.Fields(c.Header.Get(names.signature)), right)
	return err == nil && found, time.Unix(seconds, 0)
}
