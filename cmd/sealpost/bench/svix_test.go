package bench

import (
	"fmt"
	"net/url"
	"slices"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func BenchmarkSvixPublish(b *testing.B) {
	own := busy
	own.keyed = true
	svix := own
	svix.svix = true
	svix.webhook = []string{`"format":"svix"`}
	takeTurns(b, fresh(b, svix), fresh(b, own)).rateRows("Busy through Svix's API, with idempotency keys", "0.85 times or more", "our own API's")
}

// BenchmarkSvixLists reads an application with 100,000 messages, which another's as many have followed.
func BenchmarkSvixLists(b *testing.B) {
	server := Serve(b, NewStorage(b))
	fill := load{events: 100_000, accounts: 1, fanout: 1, svix: true, failEvery: 47}
	fill.webhook = []string{`"format":"svix"`, `"uid":"main"`, `"retry_schedule":[]`, `"disable_after":0`}
	for _, fill.prefix = range []string{"first", "second"} {
		fill.run(b, server)
	}
	const app = "/api/v1/app/uid-first0"
	newest := server.API.Get(app + "/msg?limit=1")
	message := newest.Text("data.0.id")
	at := url.QueryEscape(newest.JSON("data.0.timestamp").Time().Add(-10 * time.Second).Format(time.RFC3339))
	direct := []string{app + "/attempt/msg/" + message, app + "/msg/" + message + "/endpoint"}
	scanning := []string{app + "/endpoint/main/stats"}
	for _, list := range []string{"/msg?", "/endpoint/main/msg?", "/attempt/endpoint/main?with_msg=true&"} {
		direct = append(direct, app+list, app+list+"before="+at, app+list+"after="+at)
		scanning = append(scanning, app+list+"event_types=never.sent")
	}
	direct = append(direct, app+"/endpoint/main/msg?status=2", app+"/endpoint/main/msg?status=1", app+"/attempt/endpoint/main?status=2")

	for measure, paths := range map[string][]string{"Svix's lists": direct, "Svix's statistics, and filters that match nothing": scanning} {
		times := timePages(Visitor{API: server.API}, paths)
		for i, took := range times {
			fmt.Printf("%8.2f ms  %s\n", took.Seconds()*1000, paths[i])
		}
		row(measure+", 100,000 messages in the application", "none", "%.0f ms at most", slices.Max(times).Seconds()*1000)
	}
}
