package bench

import (
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// BenchmarkPauseUnderLoad pauses everything under full load, and compares the last arrival with the start of that request.
func BenchmarkPauseUnderLoad(b *testing.B) {
	var answers, lastArrivals []time.Duration
	for range 5 {
		p, receiver := Serve(b, NewStorage(b)), NewReceiver(b)
		l := load{events: 15_000, accounts: 50, fanout: 1, prefix: "paused"}
		l.prepare(p.API, receiver.URL)
		var publishing sync.WaitGroup
		publishing.Go(func() { l.publish(b, p) })
		receiver.Await(3000)
		start := time.Now()
		p.API.Do("PUT", "/api/v1/pause", "").Want(200)
		answers = append(answers, time.Since(start))
		publishing.Wait()
		Settle()
		requests := receiver.Requests()
		if len(requests) == l.events {
			b.Fatal("everything had arrived before the pause")
		}
		lastArrivals = append(lastArrivals, requests[len(requests)-1].At.Sub(start))
		p.Kill()
	}
	row("Pausing everything under full load: the answer, and the last arrival", "1 s or less", "%d ms, %d ms at worst",
		slices.Max(answers).Milliseconds(), slices.Max(lastArrivals).Milliseconds())
}

// BenchmarkCancel has each of its accounts paused, so that another account can be measured meanwhile.
func BenchmarkCancel(b *testing.B) {
	const wrong = 200_000
	for what, accounts := range map[string]int{"of one account": 1, "of 1,000 accounts": 1000} {
		p, never := Serve(b, NewStorage(b)), NewReceiver(b)
		l := load{events: wrong, accounts: accounts, fanout: 1, prefix: "wrong"}
		l.prepare(p.API, never.URL)
		pauseAccounts(p, l)
		since := time.Now().Format(time.RFC3339)
		l.publish(b, p)
		receiver, other := NewReceiver(b), p.API.Account("neighbour")
		other.Webhook(receiver.URL)

		done := make(chan struct{})
		var waits []time.Duration
		var measuring sync.WaitGroup
		measuring.Go(func() {
			for ; ; time.Sleep(20 * time.Millisecond) {
				select {
				case <-done:
					return
				default:
				}
				start := time.Now()
				other.Publish("test.event", "{}")
				waits = append(waits, receiver.Await(len(waits) + 1)[len(waits)].At.Sub(start))
			}
		})
		request := `{"action":"cancel","filter":{"type":"certificate.issued","since":"` + since + `"}`
		start := time.Now()
		p.API.Post("/api/v1/operations", request+`,"dry_run":true}`).Has("total", "200000")
		counted := time.Since(start)
		start = time.Now()
		operation := "/api/v1/operations/" + p.API.Post("/api/v1/operations", request+"}").Want(202).Text("id")
		Within(b, 5*time.Minute, "the cancellation", func() bool {
			time.Sleep(100 * time.Millisecond)
			return p.API.Get(operation).Text("changed") == "200000"
		})
		cancelled := time.Since(start)
		close(done)
		measuring.Wait()
		never.Exactly(0)
		row("200,000 deliveries "+what+": counted, cancelled; another account's median and slowest event", "2 s, 20 s; 200 ms",
			"%.1f s, %.1f s; %d ms, %d ms", counted.Seconds(), cancelled.Seconds(), median(waits).Milliseconds(), slices.Max(waits).Milliseconds())
		p.Kill()
	}
}

func pauseAccounts(p *Process, l load) {
	var group sync.WaitGroup
	for first := range publishers {
		group.Go(func() {
			for a := first; a < l.accounts; a += publishers {
				p.API.In(l.prefix+strconv.Itoa(a)).Do("PUT", "/pause", "").Want(200)
			}
		})
	}
	group.Wait()
}

// BenchmarkPausedLanes measures two servers at the same time, for two of the checks that each makes once a minute.
func BenchmarkPausedLanes(b *testing.B) {
	const window = 2 * time.Minute
	idle, paused := Serve(b, NewStorage(b)), Serve(b, NewStorage(b))
	l := load{events: 100_000, accounts: 1000, fanout: 1, prefix: "paused"}
	receiver := NewReceiver(b)
	l.prepare(idle.API, receiver.URL)
	l.prepare(paused.API, receiver.URL)
	pauseAccounts(paused, l)
	l.publish(b, paused)
	time.Sleep(45 * time.Second) // for the search index, and for River to delete the jobs that have run
	var idleShare float64
	var both sync.WaitGroup
	both.Go(func() { idleShare = cpuShare(b, idle, window) })
	pausedShare := cpuShare(b, paused, window)
	both.Wait()
	receiver.Exactly(0)
	row("1,000 paused webhooks with 100 deliveries each, and an idle server", "the same", "%.2f%% and %.2f%% of a core", pausedShare, idleShare)
}
