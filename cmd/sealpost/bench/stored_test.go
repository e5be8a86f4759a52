package bench

import (
	"fmt"
	"net/url"
	"slices"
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
	fill := load{accounts: 10, fanout: 1, prefix: "stored", failEvery: 47, detailed: true, webhook: []string{`"retry_schedule":[]`, `"disable_after":0`}}

	fill.events = 100_000
	fill.run(b, server)
	pages, searches := pagesOf(server.API.In("stored0"))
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
	row(fmt.Sprintf("Slowest of %d pages, 1,000,000 deliveries stored", len(pages)), "under 50 ms", "%.1f ms", large[slowest].Seconds()*1000)
	row("Largest growth of a page's time from 100,000 to 1,000,000", "2 times or less", "%.1f times", growth(steepest))

	timeSearches(b, admin, searches)

	takeTurns(b, on(busy, server), fresh(b, busy)).rateRows("Busy, with 1,000,000 deliveries stored", "0.8 times or more", "an empty database's")
}

// timeSearches also checks that each search is answered in one step: with its match, or with "nothing".
func timeSearches(b *testing.B, admin Visitor, searches []string) {
	var slowest time.Duration
	for i, took := range timePages(admin, searches) {
		fmt.Printf("          %6.2f ms  %s\n", took.Seconds()*1000, searches[i])
		slowest = max(slowest, took)
		if strings.Contains(admin.Get(searches[i]).Body, "Searched back to") {
			b.Errorf("%s takes more than one step", searches[i])
		}
	}
	row(fmt.Sprintf("Slowest of %d searches, 1,000,000 events stored", len(searches)), "under 100 ms", "%.1f ms", slowest.Seconds()*1000)
	// Every event has this value and none this type, so the index is of no help.
	stepwise := []string{"/search?q=paid&type=never.sent", "/deliveries?account=stored0&q=paid&state=skipped"}
	row("One step of a search that must look at every event", "under 1 s", "%.0f ms", slices.Max(timePages(admin, stepwise)).Seconds()*1000)
}

func pagesOf(account API) (pages, searches []string) {
	account.Post("/reports", `{"kind":"certificate.created","cert_id":2000000,"domains":["rare.example.com"]}`).Want(202)
	event := account.With("Idempotency-Key", "order-1").Publish("rare.event", `{"mark":"seq-0"}`)
	delivery, webhook := account.Delivery(event), account.Get("/webhooks").Text("data.0.id")
	account.Drain()
	since := url.QueryEscape(time.Now().Add(-5 * time.Second).UTC().Format(time.RFC3339))
	pages = []string{"/failing", "/events/" + event, delivery, "/accounts", "/admin/users", "/admin/queue", "/admin/audit", "/event-types", "/search"}
	pages = append(pages, "/admin/deliveries", "/admin/deliveries?state=missed", "/admin/deliveries?type=never.sent", "/accounts/usage")
	for _, tab := range []string{"", "?state=failed", "?status=404", "/settings", "/verify", "/edit", "/changes"} {
		pages = append(pages, "/service-webhooks/"+webhook+tab)
	}
	for _, list := range []string{
		"/overview?", "/overview?range=30d&", "/service-webhooks?", "/events?", "/certificates?", "/certificates/2000000?", "/inboxes?", "/keys?", "/audit?",
		"/deliveries?", "/deliveries?state=failed&", "/deliveries?state=pending&", "/deliveries?state=succeeded&", "/deliveries?type=never.sent&",
		"/deliveries?status=5xx&", "/deliveries?state=failed&status=timeout&", "/deliveries?until=" + since + "&", "/deliveries?cursor=7ps&",
		"/deliveries?state=retrying&", "/deliveries?attempts=failed&range=24h&", "/deliveries?attempts=any&until=" + since + "&",
		"/events?type=never.sent&", "/events?outcome=failed&", "/events?range=yesterday&", "/deliveries?state=missed&", "/usage?",
	} {
		pages = append(pages, list+"account=stored0")
	}
	for _, text := range []string{
		event, strings.TrimPrefix(delivery, "/deliveries/"), "order-1", "example.com", "rare.example.com", "shop4710.example.com",
		"4711", "seq-99990", "buyer4711@example.org", "paid", "127.0.0", "stored3", "nothing-like-this", "https://www.nothing.example/like/this",
	} {
		searches = append(searches, "/search?q="+text, "/deliveries?account=stored0&q="+text)
	}
	return pages, searches
}

// timePages goes round the pages many times, so that a slow moment of the machine hits them all alike.
func timePages(visitor Visitor, pages []string) []time.Duration {
	time.Sleep(8 * time.Second) // for the last records, the search index and the checkpoint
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
