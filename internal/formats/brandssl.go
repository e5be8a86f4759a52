package formats

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// BrandSSL follows BrandSSL's domain webhooks.
var BrandSSL = &Format{
	Name:            "brandssl",
	Title:           "BrandSSL",
	Rule:            "Only 200 is success; failures are retried after 5 seconds, 5 minutes and 30 minutes, then hourly until 36 hours have passed.",
	PingType:        "webhook.test",
	SignatureHeader: "x-brandssl-signature",
	SecretOptional:  true,
	SecretInHeader:  true,
	Delays:          slices.Concat(standardDelays[:3], slices.Repeat([]time.Duration{time.Hour}, 35)),
	succeeded:       func(status int) bool { return status == http.StatusOK },
	checkSecret:     checkBrandSSLSecret,
	render:          renderBrandSSL,
	verify: func(c Captured, secret string) (bool, time.Time) {
		return constantTimeEqual(c.Header.Get("x-brandssl-signature"), secret), time.Time{}
	},
	translate: translateBrandSSL,
	Types: []EventType{
		exampleType(translateBrandSSL, exampleFact(DomainCreated), "A domain was added."),
		exampleType(translateBrandSSL, exampleFact(DomainDisabled), "A domain is no longer served."),
		exampleType(translateBrandSSL, exampleFact(DomainDeleted), "A domain was removed."),
	},
}

func checkBrandSSLSecret(format, secret string) error {
	if strings.ContainsFunc(secret, func(r rune) bool { return r > '~' }) {
		return fmt.Errorf("the %s format sends the secret in a header, so it must be plain ASCII", format)
	}
	return nil
}

func renderBrandSSL(m Message, secrets []string) Request {
	r := Request{Body: newObject(len(m.Data)).text("event", m.Type).raw("data", m.Data).close()}
	if len(secrets) > 0 {
		r.Headers = []Header{{"x-brandssl-signature", secrets[0]}}
	}
	return r
}

type brandsslDomain struct {
	ID        string   `json:"id"`
	URL       string   `json:"url"`
	Endpoint  Endpoint `json:"endpoint"`
	Timestamp string   `json:"timestamp"`
	GraphQLID string   `json:"admin_graphql_api_id"`
}

func translateBrandSSL(f Fact) (Event, bool) {
	if !f.AboutDomain() {
		return Event{}, false
	}
	id := strconv.FormatInt(f.DomainID, 10)
	return Event{Type: f.Kind, Data: encode(brandsslDomain{
		ID: id, URL: f.DomainName, Endpoint: f.Endpoint,
		Timestamp: f.At.UTC().Format("2006-01-02 15:04:05.000000-07:00"),
		GraphQLID: "gid://brandssl/Domain/" + id,
	})}, true
}
