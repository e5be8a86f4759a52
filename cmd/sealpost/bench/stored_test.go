package bench

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// BenchmarkStored fills a database through the API, with one delivery an event and one in 47 failed.
// It times the console at 100,000 and at 1,000,000 deliveries, and then the throughput.
func BenchmarkStored(b *testing.B) {
	storage := NewStorage(b)
	server := Serve(b, storage)
	Command{Args: append([]string{"user", "add", "--email", "admin@example.com", "--role", "admin", "--password-stdin"}, Flags(storage)...),
		Stdin: strings.NewReader(Password)}.Run(b).Want(b, 0)
	admin := NewVisitor(b, server.URL).SignIn("admin@example.com")
	fill := load{accounts: 10, fanout: 1, prefix: "stored", failEvery: 47, webhook: []string{`"retry_schedule":[]`, `"disable_after":0`}}

	fill.events = 100_000
	fill.run(b, server)
	pages := pagesOf(server.API.In("stored0"))
	small := timePages(admin, pages)
	fill.events = 900_000
	fill.run(b, server)
	large := timePages(admin, pages)

	slowest, steepest := 0, 0
	growth := func(i int) float64 { return large[i].Seconds() / small[i].Seconds() }
	for i, page := range pages {
		fmt.Printf("%6.2f ms %6.2f ms  %s\n", small[i].Seconds()*1000, large[i].Seconds()*1000, page)
		if large[i] > large[slowest] {
			slowest = i
		}
		if growth(i) > growth(steepest) {
			steepest = i
		}
	}
	row(fmt.Sprintf("Slowest of %d pages and searches, 1,000,000 deliveries stored", len(pages)), "under 50 ms", "%.1f ms", large[slowest].Seconds()*1000)
	row("Largest growth of a page's time from 100,000 to 1,000,000", "2 times or less", "%.1f times", growth(steepest))

	var shares []float64
	for range rounds {
		shares = append(shares, 100*busy.run(b, server).perSecond/fresh(b, busy).perSecond)
	}
	row("Throughput with 1,000,000 deliveries stored", "80% of an empty database's", "%.0f%%", median(shares))
}

func pagesOf(account API) []string {
	account.Post("/reports", `{"kind":"certificate.created","cert_id":2000000,"domains":["rare.example.com"]}`).Want(202)
	event := account.With("Idempotency-Key", "order-1").Publish("rare.event", `{"mark":"seq-0"}`)
	delivery, webhook := account.Delivery(event), account.Get("/webhooks").Text("data.0.id")
	account.Drain()
	since := url.QueryEscape(time.Now().Add(-5 * time.Second).UTC().Format(time.RFC3339))
	pages := []string{"/events/" + event, delivery, "/accounts", "/admin/users", "/admin/queue", "/admin/audit", "/event-types", "/search"}
	for _, tab := range []string{"", "?state=failed", "?status=404", "/settings", "/verify", "/edit"} {
		pages = append(pages, "/service-webhooks/"+webhook+tab)
	}
	for _, list := range []string{
		"/overview?", "/overview?range=30d&", "/service-webhooks?", "/events?", "/certificates?", "/certificates/2000000?", "/inboxes?", "/keys?", "/audit?",
		"/deliveries?", "/deliveries?state=failed&", "/deliveries?state=pending&", "/deliveries?state=succeeded&", "/deliveries?type=never.sent&",
		"/deliveries?status=5xx&", "/deliveries?state=failed&status=timeout&", "/deliveries?until=" + since + "&", "/deliveries?cursor=7ps&",
	} {
		pages = append(pages, list+"account=stored0")
	}
	for _, text := range []string{event, strings.TrimPrefix(delivery, "/deliveries/"), "order-1", "app.example.com", "rare.example.com", "4711", "127.0.0", "stored3", "nothing-like-this"} {
		pages = append(pages, "/search?q="+text)
	}
	return pages
}

// timePages goes round the pages many times, so that a slow moment of the machine hits them all alike.
func timePages(visitor Visitor, pages []string) []time.Duration {
	time.Sleep(3 * time.Second) // for the last records and the checkpoint
	samples := make([][]time.Duration, len(pages))
	for range 51 {
		for i, page := range pages {
			start := time.Now()
			visitor.Get(page)
			samples[i] = append(samples[i], time.Since(start))
		}
	}
	medians := make([]time.Duration, len(pages))
	for i := range medians {
		medians[i] = median(samples[i])
	}
	return medians
}
