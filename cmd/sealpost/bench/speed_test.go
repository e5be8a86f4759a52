package bench

import (
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// rounds is how often to repeat a measurement that is not a comparison. It is odd, so that there is a median.
const rounds = 5

var busy = load{events: 20_000, accounts: 50, fanout: 1}

// fresh is a load on a new server.
func fresh(b *testing.B, l load) contender { return on(l, Serve(b, NewStorage(b))) }

// besideRelease compares this checkout with the latest release.
func besideRelease(b *testing.B, l load) comparison {
	b.Helper()
	return takeTurns(b, fresh(b, l), on(l, ServeWith(b, Released(b, "sealpost"), NewStorage(b))))
}

func throughput(b *testing.B, measure string, l load) {
	b.Helper()
	before := driverCeiling(b)
	besideRelease(b, l).rateRows(measure, "1 times or more", "the release's")
	row("The driver alone, before and after", "none", "%.0f and %.0f a second", before, driverCeiling(b))
}

func BenchmarkBusy(b *testing.B) { throughput(b, "Busy (50 accounts)", busy) }

func BenchmarkBatches(b *testing.B) {
	batched := load{events: 60_000, accounts: 50, fanout: 1, batch: 100}
	takeTurns(b, fresh(b, batched), fresh(b, busy)).rateRows("Busy, in batches of 100", "1.5 times or more", "single events'")
}

func BenchmarkSparse(b *testing.B) {
	throughput(b, "Sparse (4,000 accounts)", load{events: 20_000, accounts: 4000, fanout: 1})
}

func BenchmarkFanOut(b *testing.B) {
	throughput(b, "Fan-out (10 webhooks each)", load{events: 2000, accounts: 50, fanout: 10})
}

var overTLS = load{events: 15_000, accounts: 500, fanout: 1, tlsHosts: 500, delay: 100 * time.Millisecond}

func BenchmarkHTTPS(b *testing.B) {
	throughput(b, "HTTPS (500 hosts that answer after 100 ms)", overTLS)
}

func BenchmarkKeyed(b *testing.B) {
	keyed := busy
	keyed.keyed = true
	throughput(b, "Busy, with idempotency keys", keyed)
}

// BenchmarkIndexed runs long enough for the search index to be built alongside, on events that give it work.
func BenchmarkIndexed(b *testing.B) {
	throughput(b, "Busy, with 35 values in each event to index", load{events: 100_000, accounts: 50, fanout: 1, detailed: true})
}

func BenchmarkLatency(b *testing.B) {
	besideRelease(b, load{events: 1000, accounts: 50, fanout: 1, rate: 100}).row("Median latency, publish to arrival, 100 events a second",
		"1.1 times or less", "ms", "the release's", func(r result) float64 { return r.median.Seconds() * 1000 })
}

func BenchmarkIdle(b *testing.B) {
	const window = 30 * time.Second
	server := Serve(b, NewStorage(b))
	time.Sleep(5 * time.Second)
	share := cpuShare(b, server, window)
	row("Idle", "1% of a core, 60 MB", "%.1f%%, %.0f MB", share, megabytes(b, server, "VmRSS"))
}
