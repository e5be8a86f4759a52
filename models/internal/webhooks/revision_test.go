package webhooks

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/certificates"
)

var (
	everything = scope.Scope{Type: scope.All}
	shop       = scope.Subject{CertID: "7", Domains: []string{"shop.example.com"}}
)

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		format, patterns string
		scope            scope.Scope
		kind             string
		reported         bool
		wantName         string
		want             Verdict
	}{
		{"standard", "*", everything, "order.paid", false, "order.paid", Matched},
		{"standard", "invoice.sent order.*", everything, "order.paid", false, "order.paid", Matched},
		{"standard", "order.*", everything, "orders.paid", false, "orders.paid", NotSubscribed},
		{"standard", "*", scope.Scope{Type: scope.ByCertID, CertID: "8"}, "order.paid", false, "order.paid", OutOfScope},
		{"standard", "*", scope.Scope{Type: scope.ByDomain, Domain: "*.example.com"}, "order.paid", false, "order.paid", Matched},
		{"standard", "other", scope.Scope{Type: scope.ByCertID, CertID: "8"}, "order.paid", false, "order.paid", NotSubscribed},
		{"openprovider", "ssl_panel.*", everything, formats.CertIssued, true, "ssl_panel.issued", Matched},
		{"openprovider", "certificate.*", everything, formats.CertIssued, true, "ssl_panel.issued", NotSubscribed},
		{"openprovider", "certificate.*", everything, formats.CertIssued, false, formats.CertIssued, Matched},
		{"openprovider", "*", everything, formats.APIKeyCreated, true, formats.APIKeyCreated, NotInFormat},
	} {
		var fact *formats.Fact
		if c.reported {
			fact = &formats.Fact{Kind: c.kind}
		}
		revision := WebhookRevision{Format: c.format, EventTypes: strings.Fields(c.patterns), Scope: c.scope}
		if name, verdict := Match(revision, c.kind, shop, fact); name != c.wantName || verdict != c.want {
			t.Errorf("%+v: %s, %s", c, name, verdict)
		}
	}
}

// An owner who has seen a name in the log can subscribe to it, and a wider choice never loses an event.
func TestMatchGoesByTheNameThatItReturns(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		fact := &formats.Fact{Kind: rapid.SampledFrom(certificates.ReportKinds).Draw(t, "kind")}
		fact.Renewal = new(rapid.Bool().Draw(t, "renewal"))
		format := formats.All[rapid.IntRange(0, len(formats.All)-1).Draw(t, "format")]
		match := func(patterns ...string) (string, Verdict) {
			return Match(WebhookRevision{Format: format.Name, EventTypes: patterns, Scope: everything}, fact.Kind, shop, fact)
		}
		name, withAll := match("*")
		others := rapid.SliceOf(rapid.StringMatching(`x[a-z]{1,5}(\.\*)?`)).Draw(t, "other patterns")
		if _, got := match(slices.Concat(others, []string{name})...); got != withAll {
			t.Fatalf("%s is %s, and * is %s", name, got, withAll)
		}
		if _, got := match(others...); got == Matched {
			t.Fatalf("%v matches %s", others, name)
		}
	})
}
