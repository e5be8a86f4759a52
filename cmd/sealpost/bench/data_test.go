package bench

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
)

// noise is what padding is cut from, so that no database can compress that to nothing.
var noise = func() string {
	var text strings.Builder
	for text.Len() < 4<<20 {
		text.WriteString(ids.Token(""))
	}
	return text.String()
}()

func padding() string {
	const size = 900
	start := rand.N(len(noise) - size)
	return noise[start : start+size]
}

// data is about 1 KB either way.
func (l load) data(i int) string {
	if !l.detailed {
		return fmt.Sprintf(`{"mark":"seq-%d","cert_id":%d,"domain_name":"app.example.com","pad":"%s"}`, i, i, padding())
	}
	const item = `{"sku":"SKU-%d","title":"Certificate plan %d","quantity":%d,"price":%d.90,"tax_rate":"standard","line_id":"li_%016x"}`
	items := make([]string, 4)
	for n := range items {
		items[n] = fmt.Sprintf(item, rand.N(5000), rand.N(50), 1+rand.N(9), rand.N(500), rand.Uint64())
	}
	const order = `{"mark":"seq-%d","order_id":"ord_%016x","domain_name":"www.shop%d.example.com","status":"paid","currency":"EUR",` +
		`"placed_at":%q,"receipt_url":"https://pay.example.net/receipts/%016x","customer":{"id":%d,"email":"buyer%[6]d@example.org",` +
		`"company":"Müller und Söhne %[6]d","address":{"street":"Example Street %d","postcode":"%05d","city":"Example Town","country":"DE"}},` +
		`"note":"Please leave the parcel with the front desk if nobody answers.","items":[%s]}`
	return fmt.Sprintf(order, i, rand.Uint64(), i%50_000, time.Now().Format(time.RFC3339Nano), rand.Uint64(),
		rand.N(100_000), rand.N(200), rand.N(100_000), strings.Join(items, ","))
}
