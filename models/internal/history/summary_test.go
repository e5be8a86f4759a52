package history

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/terms"
)

func TestEventSummary(t *testing.T) {
	const order = `{"status":"paid","customer":{"email":"ann@example.com"},"orderId":4711,"lines":[{"sku":"A-1"}]}`
	for _, c := range []struct {
		summaryInput summaryInput
		typed, want  string
	}{
		{summaryInput{data: []byte(order)}, "", "orderId: 4711 · customer.email: ann@example.com"},
		{summaryInput{data: []byte(order)}, "a-1", "lines.sku: A-1 · orderId: 4711"},
		{summaryInput{data: []byte(order), entityID: "4711"}, "4711", "orderId: 4711 · customer.email: ann@example.com"},
		{summaryInput{data: []byte(`{"paid":true,"plan":"pro","seats":3}`)}, "", "plan: pro"},
		{summaryInput{data: []byte(`{"domain_name":"A.example","id":7}`), domains: "a.example"}, "", "a.example · id: 7"},
		{summaryInput{data: []byte(`{"cert_id":7}`), domains: "a.example x.b.example", reported: true}, "b.example", "x.b.example and 1 more"},
		{summaryInput{data: []byte(`{"name":"a\n\u001b[31m` + strings.Repeat("é", 99) + `"}`)}, "", "name: a " + strings.Repeat("é", 45) + "…"},
		{summaryInput{data: []byte(`{"` + strings.Repeat("k", 30_000) + `":[1` + strings.Repeat(",[]", 10_000) + `],"id":2}`)}, "", strings.Repeat("k", 48) + ": 1"},
		{summaryInput{certID: "7"}, "", "certificate 7"},
		{summaryInput{data: []byte(`{}`)}, "", ""},
	} {
		if got := c.summaryInput.summary(terms.Parse(c.typed)); got != c.want {
			t.Errorf("%s: %q, want %q", c.summaryInput.data, got, c.want)
		}
	}
}
