package bench

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// neighbour returns the slowest of 20 events, from publish to arrival, and of 20 test pings, for an
// account whose receiver is healthy.
func neighbour(b *testing.B, server *Process) (event, ping time.Duration) {
	b.Helper()
	receiver, account := NewReceiver(b), server.API.Account("neighbour")
	webhook := account.Webhook(receiver.URL)
	for i := range 20 {
		start := time.Now()
		account.Publish("test.event", "{}")
		event = max(event, receiver.Await(2*i + 1)[2*i].At.Sub(start))
		start = time.Now()
		account.Post(webhook.Path+"/test", "").Has("ok", "true")
		ping = max(ping, time.Since(start))
	}
	return event, ping
}

func hanging(b *testing.B, measure string, receivers, events int) *Process {
	b.Helper()
	server, l := Serve(b, NewStorage(b)), load{events: events, accounts: receivers, fanout: 1, prefix: "stuck"}
	for i := range receivers {
		server.API.Account(fmt.Sprint(l.prefix, i)).Webhook(NewReceiver(b).Answer(Hang(nil)).URL)
	}
	l.publish(b, server)
	event, ping := neighbour(b, server)
	row("Another account's slowest event and ping, "+measure, "1 s or less", "%d ms, %d ms", event.Milliseconds(), ping.Milliseconds())
	return server
}

func BenchmarkOneHangs(b *testing.B) { hanging(b, "5,000 waiting on one hanging receiver", 1, 5000) }

func BenchmarkManyHang(b *testing.B) { hanging(b, "200 receivers hanging", 200, 5000) }

func BenchmarkBacklog(b *testing.B) {
	server := hanging(b, "500,000 waiting on 50", 50, 500_000)
	row("Memory with 500,000 deliveries waiting", "200 MB or less", "%.0f MB at its peak", megabytes(b, server, "VmHWM"))
}

// BenchmarkRestart kills the server with requests in flight and with retries about to fall due.
func BenchmarkRestart(b *testing.B) {
	const delay = 2 * time.Second
	target := "5 s or less"
	if OnPostgres() { // the new process cannot know that the old one is dead
		target = "15 s or less"
	}
	var resumed, late []time.Duration
	for range rounds {
		storage, stuck, failing := NewStorage(b), NewReceiver(b).Answer(Hang(nil)), NewReceiver(b).Answer(Status(500))
		server := Serve(b, storage)
		account := server.API.Account("acme")
		account.Webhook(stuck.URL)
		account.Webhook(failing.URL, fmt.Sprintf(`"retry_schedule":[%.0f]`, delay.Seconds()))
		account.Await(account.Delivery(account.Publish("test.event", "{}")), "attempt_count", "1")
		stuck.Await(1)
		server.Kill()
		start := time.Now()
		server = Serve(b, storage)
		Within(b, 3*time.Minute, "sending to resume", func() bool { return len(stuck.Requests()) > 1 })
		resumed = append(resumed, stuck.Await(2)[1].At.Sub(start))
		attempts := failing.Await(2)
		late = append(late, attempts[1].At.Sub(attempts[0].At)-delay)
		server.Kill()
	}
	row("Delivery resumes after kill -9, from the start of the process", target, "%d ms at worst", slices.Max(resumed).Milliseconds())
	row("A retry just after that restart is late by", "1 s or less", "%d ms at worst", slices.Max(late).Milliseconds())
}

// BenchmarkWaitingLanes measures what lanes cost while their requests hang, before any times out.
func BenchmarkWaitingLanes(b *testing.B) {
	const lanes, window = 1000, 15 * time.Second
	for _, c := range []struct {
		what, field string
		events      int
	}{
		{"ordered", `"ordered":true`, 2},
		{"rate-limited, with nothing more to send", `"rate_limit":100`, 1},
		{"at their cap, with a backlog", `"ordered":false`, 4},
	} {
		server, receiver := Serve(b, NewStorage(b), "--webhook-concurrency", "1"), NewReceiver(b).Answer(Hang(nil))
		l := load{events: lanes * c.events, accounts: lanes, fanout: 1, prefix: "slow", webhook: []string{c.field, `"timeout_seconds":30`}}
		l.prepare(server.API, receiver.URL)
		l.publish(b, server)
		receiver.Await(lanes)
		time.Sleep(2 * time.Second)
		row("1,000 lanes that wait on slow receivers, "+c.what, "5% of a core", "%.1f%%", cpuShare(b, server, window))
		server.Kill()
	}
}

// BenchmarkCostlyFilters has one account with 100 webhooks at the limits publish 1 MiB events without a pause.
func BenchmarkCostlyFilters(b *testing.B) {
	const connections, window = 4, 15 * time.Second
	drain := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }))
	defer drain.Close()
	for what, data := range map[string]string{"filtered out": CostlyData(), "sent as 2 MiB": strings.Replace(CostlyData(), ",0]", `,"!"]`, 1)} {
		server := Serve(b, NewStorage(b))
		costly := server.API.Account("costly")
		for i := range 100 {
			costly.Webhook(drain.URL, CostlyFilter(i), CostlyTemplate(2))
		}
		syscall.Sync() // or the server's first commits wait for what the compiler has written
		var group sync.WaitGroup
		var published atomic.Int64
		end := time.Now().Add(window)
		for range connections {
			group.Go(func() {
				for time.Now().Before(end) {
					costly.Publish("large", data)
					published.Add(1)
				}
			})
		}
		receiver, account := NewReceiver(b), server.API.Account("neighbour")
		account.Webhook(receiver.URL, `"filter":{"data":{"n":1}}`)
		var waits []time.Duration
		for time.Now().Before(end) {
			start := time.Now()
			account.Publish("test.event", `{"n":1}`)
			waits = append(waits, receiver.Await(len(waits) + 1)[len(waits)].At.Sub(start))
		}
		group.Wait()
		slices.Sort(waits)
		row("Another account's events, beside 100 webhooks at the limits and 1 MiB events that are "+what, "under 100 ms",
			"of %d, median %d ms, 99%% within %d ms, slowest %d ms; beside %d events", len(waits),
			median(waits).Milliseconds(), waits[len(waits)*99/100].Milliseconds(), slices.Max(waits).Milliseconds(), published.Load())
		server.Kill()
	}
}
